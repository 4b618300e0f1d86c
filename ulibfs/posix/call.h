#ifndef ULIBFS_POSIX_CALL_H_
#define ULIBFS_POSIX_CALL_H_

#include <fcntl.h>

#include <memory>
#include <new>
#include <type_traits>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/names/path_walk.h"
#include "ulibfs/posix/mount.h"
#include "ulibfs/posix/served.h"
#include "ulibfs/ulibfs.h"

// What every function of the C API is made of.
namespace mssdfs {

inline Mount* MountOf(ulibfs_volume* volume) { return reinterpret_cast<Mount*>(volume); }
inline ulibfs_volume* ToVolume(std::unique_ptr<Mount> mount) {
  return reinterpret_cast<ulibfs_volume*>(mount.release());
}

// What a call is, for ulibfs_last_error.
struct CallName {
  const char* name;
  const char* path = nullptr;
  const char* second_path = nullptr;
  bool releases = false;  // destructors make it, so it is no cancellation point
};

// Sets errno and this thread's last error.
void Report(const CallName& call, Error error) noexcept;
// The end of this thread's last error, without the call and its paths.
const char* LastCause();

// Turns body()'s Result into C's conventions: its value (0 for a Status), or -1 or null and errno.
template <typename Return, typename Body>
Return Reported(const CallName& call, const Body& body) {
  Error error{ENOMEM};
  try {
    auto result = body();
    if (result.ok()) [[likely]] {
      if constexpr (std::is_same_v<decltype(result), Status>) {
        return 0;
      } else {
        return static_cast<Return>(*result);
      }
    }
    error = result.error();
  } catch (const std::bad_alloc&) {
  }
  Report(call, error);
  if constexpr (std::is_pointer_v<Return>) {
    return nullptr;
  } else {
    return -1;
  }
}

// Reported, for a call that a cancellation ends before it begins or not at all.
template <typename Return, typename Body>
Return Guarded(const CallName& call, const Body& body) {
  if (!call.releases) ActOnCancellation();
  const NoCancellation no_cancellation;
  return Reported<Return>(call, body);
}

// From a call that has changed nothing, and finds that another thread or process got there first.
inline constexpr Error kStartOver{ERESTART};

// Guarded, for body(mount), which takes a NoCancellation itself where it needs one.
template <typename Return = int, typename Body>
Return Call(ulibfs_volume* volume, const CallName& call, const Body& body) {
  if (!call.releases) ActOnCancellation();
  return Reported<Return>(call, [&]() -> decltype(body(*MountOf(volume))) {
    if (volume == nullptr) return Error{EINVAL, "the volume is a null pointer"};
    TRY(MountOf(volume)->Enter());
    while (true) {
      auto result = body(*MountOf(volume));
      if (result.code() != kStartOver.code) [[likely]] {
        return result;
      }
    }
  });
}

// For a call that may take space, of which `bytes` are data. It waits for write-back if that is
// behind, and runs attempt() again for as long as it finds the volume full and room can be made.
template <typename Attempt>
auto RetryWhenFull(Mount& mount, const Attempt& attempt, uint64_t bytes = 0)
    -> decltype(attempt()) {
  mount.write_back.Throttle(bytes);
  for (bool again = false;; again = true) {
    auto result = attempt();
    if (result.code() != ENOSPC) [[likely]] {
      mount.write_back.Nudge();
      return result;
    }
    TRY(mount.Reclaim(result.error(), again));
  }
}

inline constexpr Error kNullBuffer{EFAULT, "the buffer is a null pointer"};

// A descriptor, looked up.
struct Handle {
  bool readable() const { return access() == O_RDONLY || access() == O_RDWR; }
  bool writable() const { return access() == O_WRONLY || access() == O_RDWR; }
  bool is_directory() const { return file->type.load(std::memory_order_relaxed) == S_IFDIR; }
  int access() const { return flags & (O_ACCMODE | O_PATH); }

  int fd = -1;
  OpenFileId id{};
  OpenFile* file = nullptr;
  InodeNumber inode{};
  int flags = 0;
};

inline Handle HandleOf(Mount& mount, int fd, OpenFileId id) {
  OpenFile& file = mount.open_files[id];
  return {fd, id, &file, file.inode.load(std::memory_order_relaxed),
          file.flags.load(std::memory_order_relaxed)};
}

// Also one opened with O_PATH.
inline Result<Handle> FindAnyHandle(Mount& mount, int fd) {
  const OpenFileId id = mount.descriptors.Find(fd);
  if (id == OpenFileId::kNone) return Error{EBADF};
  return HandleOf(mount, fd, id);
}

inline Result<Handle> FindHandle(Mount& mount, int fd) {
  const Handle handle = TRY(FindAnyHandle(mount, fd));
  if ((handle.flags & O_PATH) != 0) return Error{EBADF, "the descriptor was opened with O_PATH"};
  return handle;
}

// Whether another thread has closed or replaced the descriptor since it was looked up.
inline Status CheckStillOpen(Mount& mount, const Handle& handle) {
  if (handle.fd < 0 || (mount.descriptors.Find(handle.fd) == handle.id &&
                        handle.file->inode.load(std::memory_order_acquire) == handle.inode)) {
    return {};
  }
  return kStartOver;
}

Path PathAt(Mount& mount, int dirfd, const char* path);

// The inode that a call of the *at family means, by AT_SYMLINK_NOFOLLOW and AT_EMPTY_PATH. Like a
// PathWalk, it runs under the metadata lock or within ReadConsistently.
Result<Node> Resolve(Mount& mount, const Credentials& caller, int dirfd, const char* path,
                     int at_flags);
// The same, on its own.
Result<Node> ResolveConsistently(Mount& mount, int dirfd, const char* path, int at_flags);

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_CALL_H_
