#ifndef ULIBFS_ENGINE_OPEN_DESCRIPTORS_H_
#define ULIBFS_ENGINE_OPEN_DESCRIPTORS_H_

#include <mutex>
#include <unordered_map>

#include "ulibfs/base/number_set.h"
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

// One mount's descriptors. The const methods take no lock, and the others take this table's.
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

  // Gives the lowest free descriptor to the open file that open() returns. If there is none, that
  // is not called.
  template <typename Open>
  Result<Handle> Add(int flags, const Open& open) {
    const std::lock_guard lock(mutex_);
    const int fd = TRY(LowestFree(0));
    const OpenFileId id = TRY(open());
    Set(fd, id, flags);
    return HandleOf(fd, id);
  }
  Result<int> Inherit(ClientId holder, OpenFileId id);
  Result<int> Duplicate(int fd, int lowest, int flags);
  // Returns false, having done nothing, if `new_fd` is in use.
  Result<bool> DuplicateOntoFree(int fd, int new_fd);
  Status SetFlags(int fd, int flags);
  // Runs work() while the descriptor cannot be closed.
  template <typename Work>
  auto WhileOpen(const Handle& handle, const Work& work) -> decltype(work()) {
    const std::lock_guard lock(mutex_);
    TRY(CheckStillOpen(handle));
    return work();
  }

  enum class Closed {
    kDescriptor,  // the mount has others for the open file
    kFile,
    kFileSeenByTransaction,  // see OpenFiles::IsOpen
  };
  // Ends a descriptor, and makes it a duplicate of `replacement` unless that is -1.
  Result<Closed> Close(const Handle& handle, int replacement);

  void LockForFork() { mutex_.lock(); }
  void UnlockAfterFork() { mutex_.unlock(); }

 private:
  std::atomic<uint32_t>& Slot(int fd) const {
    return reinterpret_cast<std::atomic<uint32_t>*>(zeros_.data())[fd];
  }
  OpenFileId IdOf(int fd) const {
    if (fd < 0 || fd >= kLimit) return OpenFileId::kNone;
    return OpenFileId{Slot(fd).load(std::memory_order_acquire) >> 1};
  }
  // These two need the lock.
  Result<int> LowestFree(int from) const;
  void Set(int fd, OpenFileId id, int flags);

  const Mapping zeros_;
  OpenFiles& open_files_;
  FileLocks& locks_;
  const Clients& clients_;
  std::mutex mutex_;  // guards the slots' changes, and the rest; see Engine for the order
  NumberSet<kLimit> used_;
  int end_ = 0;
  std::unordered_map<OpenFileId, uint32_t> duplicates_;  // descriptors beyond the first
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_OPEN_DESCRIPTORS_H_
