// ulibfs, which is loaded and mounted at the first call on the volume.
#ifndef ULIBFS_PRELOAD_LIBRARY_H_
#define ULIBFS_PRELOAD_LIBRARY_H_

#include <atomic>

#include "ulibfs/api/private.h"
#include "ulibfs/preload/call.h"
#include "ulibfs/preload/descriptors.h"
#include "ulibfs/preload/inside.h"
#include "ulibfs/preload/kernel.h"

// clang-format off
#define MSSDFS_LIBRARY_CALLS(X)                                                                    \
  X(last_error) X(mount) X(refresh_credentials) X(umask) X(fstatfs) X(openat) X(reopen) X(close)   \
  X(dup) X(dup2) X(fcntl) X(flock) X(read) X(write) X(pread) X(pwrite) X(readv) X(writev)          \
  X(preadv) X(pwritev) X(lseek) X(ftruncate) X(fallocate) X(fsync) X(fstat) X(fstatat)             \
  X(statx) X(faccessat) X(fchmod) X(fchmodat) X(fchown) X(fchownat) X(utimensat) X(futimens)       \
  X(fgetxattr) X(flistxattr) X(fsetxattr) X(fremovexattr) X(getxattrat) X(listxattrat)             \
  X(setxattrat) X(removexattrat) X(mkdirat) X(mknodat) X(unlinkat) X(linkat) X(symlinkat)          \
  X(readlinkat) X(renameat2) X(mmap) X(munmap) X(msync) X(mprotect) X(madvise) X(mremap) X(sync)   \
  X(clone_range) X(private_call) X(private_is_mapped) X(private_works_in_background)          \
  X(private_open_through) X(private_open_root)
// clang-format on

namespace mssdfs::preload {

inline constexpr char kLibraryName[] = "libulibfs-engine.so";

struct Library {
#define MSSDFS_DECLARE(name) decltype(&ulibfs_##name) name;
  MSSDFS_LIBRARY_CALLS(MSSDFS_DECLARE)
#undef MSSDFS_DECLARE
  ulibfs_volume* volume;
  decltype(&ulibfs_statx) plain_statx;  // it gives the volume's own device, and not the mount's
  std::atomic<bool> mounted;
};

inline constinit Library library{};
// A program that this process starts may then be unable to mount the volume.
inline constinit std::atomic<bool> has_left_root{false};

bool IsServiceSocket();

// If the volume is out of reach but its FUSE mount is not, this steps aside and returns kToKernel.
long MountSlowly();
inline long Mount() { return library.mounted.load(std::memory_order_acquire) ? 0 : MountSlowly(); }

// fork must not come in the middle of a mount. See also SteadyDescriptors.
void LockMounting();
void UnlockMounting();

// Calls one of `library`'s functions on the mounted volume, and leaves errno as it was.
template <typename Function, typename... Values>
long Volume(Function* function, Values... values) {
  const Inside inside;
  int& error = errno;
  const int saved = error;
  long result = Word(function(library.volume, values...));
  if (result == -1) [[unlikely]] {
    result = -error;
  }
  error = saved;
  return result;
}

// The same for a request that ulibfs.h has no function for.
template <typename Request>
long Ask(const char* name, const Request& request) {
  return Volume(library.private_call, name, Request::kOp, &request);
}

// The library's descriptor for one that is OnVolume, or for AT_FDCWD.
inline long FileOf(int fd) {
  OR_FAIL(Mount());
  const Slot slot = DirectorySlotOf(fd);
  return slot.kind == Slot::kFile ? slot.number() : kToKernel;
}

// A descriptor of the library's, or a failure, that lasts for one call.
class TemporaryFile {
 public:
  explicit TemporaryFile(long file) : file_(static_cast<int>(file)) {}
  TemporaryFile(const TemporaryFile&) = delete;
  ~TemporaryFile() {
    if (file_ >= 0) Volume(library.close, file_);
  }

  int get() const { return file_; }

 private:
  const int file_;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_LIBRARY_H_
