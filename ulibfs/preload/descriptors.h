// Which of the kernel's descriptor numbers stand for files of the volume. In the kernel each starts
// as a placeholder, on which any call that is not intercepted fails. See also real_files.h.
#ifndef ULIBFS_PRELOAD_DESCRIPTORS_H_
#define ULIBFS_PRELOAD_DESCRIPTORS_H_

#include <fcntl.h>

#include <atomic>
#include <cstdint>

#include "ulibfs/preload/patch/entry.h"

namespace mssdfs::preload {

struct Slot {
  enum Kind : uint32_t {
    kHost,
    kOwn,        // the library's or ours; the value is part of its inode number
    kKept,       // the kernel's, but the library's descriptor is kept for the process's locks
    kFile,       // the value is the library's descriptor
    kInherited,  // the value is an open file of the ticket, until the volume is mounted
  };
  enum Flag : uint32_t {
    kNoFlags = 0,
    kReal = 1,        // the kernel has the file open too, in place of a placeholder
    kCeded = 2,       // the kernel has the offset
    kDuplicated = 4,  // other numbers may have the same open file
    kBusy = 8,        // the placeholder is being replaced, so the number must stay
  };

  static Slot Of(Kind kind, long value, uint32_t flags = 0) {
    return {static_cast<uint32_t>(value) & kMask, flags & 0xf, kind};
  }
  static constexpr uint32_t kMask = (1U << 25) - 1;
  // A kInherited value, for a working directory that only the kernel knows.
  static constexpr int kByPath = kMask;

  bool on_volume() const { return kind >= kFile; }
  bool has(Flag flag) const { return (flags & flag) != 0; }
  int number() const { return static_cast<int>(value); }

  uint32_t value : 25;
  uint32_t flags : 4;
  Kind kind : 3;
};

// One more than the limit: the last is the working directory's.
extern "C" std::atomic<Slot> mssdfs_slots[MSSDFS_DESCRIPTOR_LIMIT + 1];

// Here AT_FDCWD is the working directory.
inline Slot DirectorySlotOf(int fd) {
  if (fd == AT_FDCWD) return mssdfs_slots[MSSDFS_DESCRIPTOR_LIMIT].load(std::memory_order_acquire);
  if (fd < 0 || fd >= MSSDFS_DESCRIPTOR_LIMIT) return {};
  return mssdfs_slots[fd].load(std::memory_order_acquire);
}
inline Slot SlotOf(int fd) { return fd < 0 ? Slot{} : DirectorySlotOf(fd); }
inline bool OnVolume(int fd) { return SlotOf(fd).on_volume(); }

// Returns what was there. It takes AT_FDCWD too.
Slot ExchangeSlot(int fd, Slot slot);
// Changes flags, if the slot still stands for the same as `seen`. Returns whether it does.
bool ChangeFlags(int fd, Slot seen, uint32_t added, uint32_t removed = 0);
// No slot from here on has been used.
int SlotsEnd();
// Calls visit(fd, slot) for the working directory and the descriptors that are the volume's.
template <typename Visit>
void ForEachVolumeSlot(const Visit& visit, int end = SlotsEnd()) {
  if (const Slot slot = DirectorySlotOf(AT_FDCWD); slot.on_volume()) visit(AT_FDCWD, slot);
  for (int fd = 0; fd < end; fd++) {
    if (const Slot slot = SlotOf(fd); slot.on_volume()) visit(fd, slot);
  }
}
// Whether any slot has ever been the volume's.
bool VolumeWasUsed();

// Returns the lowest free descriptor, as a placeholder. Of the flags, only O_CLOEXEC counts.
long NewPlaceholder(int open_flags);
bool IsPlaceholder(int fd);

// Moves a descriptor out of the way of those that programs choose, and guards it there.
long MakeOwn(long fd);
void MarkOwn(int fd);
bool IsOwn(int fd);
void CloseOwn(int fd);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_DESCRIPTORS_H_
