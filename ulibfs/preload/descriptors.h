// Which of the kernel's descriptor numbers stand for files of the volume. In the kernel each is a
// placeholder, on which any call that is not intercepted fails.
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
    kFile,       // the value is the library's descriptor
    kInherited,  // the value is an open file of the ticket, until the volume is mounted
  };

  static Slot Of(Kind kind, long value) { return {static_cast<uint32_t>(value) & kMask, kind}; }
  static constexpr uint32_t kMask = (1U << 30) - 1;

  bool on_volume() const { return kind >= kFile; }
  int number() const { return static_cast<int>(value); }

  uint32_t value : 30;
  Kind kind : 2;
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
// No slot from here on has been used.
int SlotsEnd();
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
