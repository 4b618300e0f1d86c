#ifndef ULIBFS_ENGINE_OPEN_DESCRIPTORS_H_
#define ULIBFS_ENGINE_OPEN_DESCRIPTORS_H_

#include <array>
#include <mutex>
#include <unordered_map>

#include "ulibfs/base/threads/affinity.h"
#include "ulibfs/base/threads/fork_side.h"
#include "ulibfs/engine/clients.h"
#include "ulibfs/engine/open/open_files.h"
#include "ulibfs/volume/volume.h"

namespace mssdfs {

// A descriptor, looked up. With `fd` -1 it is an open file that has none.
struct Handle {
  bool readable() const { return access() == O_RDONLY || access() == O_RDWR; }
  bool writable() const { return access() == O_WRONLY || access() == O_RDWR; }
  bool is_directory() const { return file->type.load(std::memory_order_relaxed) == S_IFDIR; }
  int access() const { return flags & (O_ACCMODE | O_PATH); }
  Caching caching() const { return (flags & O_DIRECT) != 0 ? Caching::kBypass : Caching::kUse; }

  int fd = -1;
  OpenFileId id{};
  OpenFile* file = nullptr;
  InodeNumber inode{};
  int flags = 0;
};

inline constexpr Error kNotForWriting{EBADF, "the descriptor is not open for writing"};
inline constexpr Error kNegativeOffset{EINVAL, "the offset is negative"};

// One mount's descriptors. The const methods take no lock. The table is cut into stripes: opening
// and closing lock one stripe, and whatever duplicates a descriptor first locks the whole.
// `flags` are 0 or FD_CLOEXEC.
class Descriptors {
 public:
  static constexpr int kLimit = 1 << 17;
  static constexpr uint64_t kBytes = kLimit * sizeof(uint32_t);
  // Programs take 0 to 2 for the standard streams, so only dup2 gives those out.
  static constexpr int kFirst = 3;

  // `zeros` holds kBytes.
  Descriptors(Mapping zeros, OpenFiles& open_files, FileLocks& locks, const Clients& clients)
      : zeros_(std::move(zeros)), open_files_(open_files), locks_(locks), clients_(clients) {}

  Handle HandleOf(int fd, OpenFileId id) const {
    OpenFile& file = open_files_[id];
    return {fd, id, &file, file.inode.load(std::memory_order_relaxed),
            file.flags.load(std::memory_order_relaxed)};
  }
  // Also one that was opened with O_PATH.
  Result<Handle> FindAny(int fd) const {
    const OpenFileId id = IdOf(fd);
    if (id == OpenFileId::kNone) return Error{EBADF};
    return HandleOf(fd, id);
  }
  Result<Handle> Find(int fd) const {
    const Handle handle = TRY(FindAny(fd));
    return (handle.flags & O_PATH) == 0 ? Result<Handle>(handle) : kOnlyPath;
  }
  // kStartOver if another thread has closed or replaced the descriptor since it was looked up.
  Status CheckStillOpen(const Handle& handle) const {
    const bool same =
        handle.fd < 0 || (IdOf(handle.fd) == handle.id &&
                          handle.file->inode.load(std::memory_order_acquire) == handle.inode);
    return same ? Status() : kStartOver;
  }
  Result<int> GetFlags(int fd) const;
  // No descriptor from here on has been used.
  int end() const { return end_; }

  // Sets the lowest free descriptor aside, for Install or Unreserve. But threads that keep opening
  // files side by side would fight over that one, so each then starts from a stripe of its own,
  // until it closes a descriptor below that.
  Result<int> Reserve();
  void Unreserve(int fd);
  void Install(int fd, OpenFileId id, int flags);
  Result<int> Inherit(ClientId holder, OpenFileId id);
  Result<int> Duplicate(int fd, int lowest, int flags);
  // Returns false, having done nothing, if `new_fd` is in use.
  Result<bool> DuplicateOntoFree(int fd, int new_fd);
  Status SetFlags(int fd, int flags);
  // Runs work() while the descriptor cannot be closed.
  template <typename Work>
  auto WhileOpen(const Handle& handle, const Work& work) -> decltype(work()) {
    const std::lock_guard lock(LockOf(handle.fd).mutex);
    TRY(CheckStillOpen(handle));
    return work();
  }

  enum class Closed {
    kDescriptor,  // the mount has others for the open file
    kFile,
  };
  // Ends a descriptor, and makes it a duplicate of `replacement` unless that is -1.
  Result<Closed> Close(const Handle& handle, int replacement);

  // Between these two, fork() copies the table in one piece.
  void LockForFork();
  void UnlockAfterFork(ForkSide side);
  // Makes the child a holder of every open file here.
  void ShareWith(ClientId child);

 private:
  static constexpr int kStripeSlots = 2 * kLineBytes / sizeof(uint32_t);
  static constexpr int kStripes = kLimit / kStripeSlots;
  // A slot is an open file's id above these bits, or kReserved, or 0.
  static constexpr uint32_t kDuplicated = 2;  // other descriptors may have the same open file
  static constexpr int kIdShift = 2;
  static constexpr uint32_t kReserved = 1;

  // Guards the changes to some stripes, but for reserving a slot. See Engine for the order.
  struct StripeLock {
    alignas(2 * kLineBytes) std::mutex mutex;
    uint64_t installs = 0;
  };

  std::atomic<uint32_t>& Slot(int fd) const {
    return reinterpret_cast<std::atomic<uint32_t>*>(zeros_.data())[fd];
  }
  OpenFileId IdOf(int fd) const {
    if (fd < 0 || fd >= kLimit) return OpenFileId::kNone;
    return OpenFileId{Slot(fd).load(std::memory_order_acquire) >> kIdShift};
  }
  StripeLock& LockOf(int fd) { return stripe_locks_[fd / kStripeSlots % stripe_locks_.size()]; }
  Result<int> ReserveFrom(int lowest);
  bool TryToReserve(int fd);
  // These need the stripe's lock.
  void Set(int fd, OpenFileId id, uint32_t bits);
  bool IsFull(int stripe) const;
  // These need the whole table's.
  Result<OpenFileId> MarkDuplicated(int fd);
  void InstallDuplicate(int fd, OpenFileId id, int flags);
  // Returns whether the mount has other descriptors for the open file.
  Result<bool> Replace(const Handle& handle, int replacement);
  // Returns false, having done nothing, unless it is the only one of its open file.
  Result<bool> RemoveIfAlone(const Handle& handle);

  const Mapping zeros_;
  OpenFiles& open_files_;
  FileLocks& locks_;
  const Clients& clients_;
  const uint64_t set_ = Affinity::NewSet();
  std::atomic<int> end_ = 0;
  std::array<std::atomic<uint64_t>, kStripes / 64> full_stripes_{};
  std::array<StripeLock, 32> stripe_locks_;
  std::mutex whole_;                                     // guards the next
  std::unordered_map<OpenFileId, uint32_t> duplicates_;  // descriptors beyond the first
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_OPEN_DESCRIPTORS_H_
