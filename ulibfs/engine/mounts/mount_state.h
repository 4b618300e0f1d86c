// What the server of one FUSE mount shares with the volume's other clients.
#ifndef ULIBFS_ENGINE_MOUNTS_MOUNT_STATE_H_
#define ULIBFS_ENGINE_MOUNTS_MOUNT_STATE_H_

#include <array>
#include <atomic>

#include "ulibfs/base/numbers.h"
#include "ulibfs/engine/mounts/mailbox.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/volume/mount_link.h"

namespace mssdfs {

// What a client needs of a mount's kernel.
struct MountCommand {
  enum class Kind : uint32_t {
    // Write back and drop the pages of these bytes, or of every file if there is no inode.
    kSaveStores,
    kRefresh,  // the same, and learn the file's size
    // The same, for bytes that the sender is changing. From the draft on, pages that are written
    // back leave those bytes out.
    kChanged,
    kRecall,   // forget all names and attributes, and keep no more
    kCatchUp,  // serve the closes that the kernel has sent
  };

  Kind kind;
  InodeNumber inode = InodeNumber::kNone;
  Interval bytes = {};
};

// A change that a watcher behind a mount may want to hear of.
struct MountEvent {
  enum class Kind : uint32_t { kModify, kAttributes, kCloseWrite, kCreate, kDelete, kRename };

  struct Node {
    FileId id;  // 0 if there is none
    uint32_t mode;
  };
  struct Name {
    FileId directory;
    std::array<char, kMaxNameBytes + 1> text;
  };

  Kind kind;
  Node file = {};
  Name name = {};  // the one that was made or removed, or a rename's old one
  Name new_name = {};
  Node replaced = {};
  uint32_t rename_flags = 0;
  bool own = false;  // it came through this very mount, whose kernel has reported it
};

// Inodes that may be of interest: those that are watched, and the entries of watched directories.
class InodeFilter {
 public:
  bool Has(InodeNumber inode) const { return (WordOf(inode) & BitOf(inode)) != 0; }
  void Add(InodeNumber inode) { WordOf(inode) |= BitOf(inode); }
  void Clear() {
    for (std::atomic<uint64_t>& word : words_) word.store(0, std::memory_order_relaxed);
  }

 private:
  std::atomic<uint64_t>& WordOf(InodeNumber inode) const {
    return words_[Raw(inode) / 64 % words_.size()];
  }
  static uint64_t BitOf(InodeNumber inode) { return uint64_t{1} << Raw(inode) % 64; }

  mutable std::array<std::atomic<uint64_t>, 1 << 14> words_;
};

inline InodeNumber NumberOf(FileId id) {
  return id == FileId::kRoot ? InodeNumber::kRoot : InodeNumber{static_cast<uint32_t>(id)};
}

// Zeros are ready for use.
struct MountState {
  mount_link::Address address;
  std::atomic<uint32_t> write_backs;  // odd while the server is writing a page back
  std::atomic<uint32_t> failures;     // of those, and the errno of the last
  std::atomic<int> last_failure;
  Mailbox<MountCommand> commands;
  Mailbox<MountEvent> events;
  InodeFilter watched;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_MOUNTS_MOUNT_STATE_H_
