#ifndef ULIBFS_POSIX_TARGET_H_
#define ULIBFS_POSIX_TARGET_H_

#include "ulibfs/posix/call.h"

namespace mssdfs {

inline constexpr int kLookupFlags = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;

inline Status CheckAtFlags(int flags, int known) {
  return (flags & ~known) == 0 ? Status() : Error{EINVAL, "unknown flag"};
}

// Which inode a call means: a path as in the *at family, or an open descriptor.
struct Target {
  static Target Descriptor(int fd) { return {fd, "", AT_EMPTY_PATH, true}; }

  CallName Named(const char* call) const { return {call, by_descriptor ? nullptr : path}; }

  // The same for the service.
  remote::Request AsRequest(remote::Op op) const {
    const uint8_t options = by_descriptor ? remote::kByDescriptor : 0;
    return {.op = op, .options = options, .fd = dirfd, .path = path, .flags = flags};
  }

  // Under the metadata lock, or within ReadConsistently.
  Result<Node> Find(Mount& mount) const {
    TRY(CheckAtFlags(flags, kLookupFlags));
    if (by_descriptor) TRY(FindHandle(mount, dirfd));
    return Resolve(mount, mount.identity.effective(), dirfd, path, flags);
  }

  int dirfd;
  const char* path;
  int flags;
  bool by_descriptor = false;
};

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_TARGET_H_
