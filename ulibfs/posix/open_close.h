#ifndef ULIBFS_POSIX_OPEN_CLOSE_H_
#define ULIBFS_POSIX_OPEN_CLOSE_H_

#include "ulibfs/posix/call.h"

namespace mssdfs {

Result<int> Open(Mount& mount, int dirfd, const char* path, int flags, mode_t mode);
Status Close(Mount& mount, int fd);
// Gives an open file the lowest free descriptor from `lowest` on.
Result<int> Duplicate(Mount& mount, int fd, int lowest, bool close_on_exec);
Result<int> DuplicateOnto(Mount& mount, int fd, int new_fd);

// Runs work(handle) on a file that is open for writing just for that, with no descriptor.
Status WithPathOpen(Mount& mount, const char* path, FunctionRef<Status(const Handle&)> work);

// Whether a change to the file's contents may have to take its set-id bits or capabilities.
inline bool MayLosePrivileges(Mount& mount, const File& file) {
  if (mount.identity.surely_root()) return false;
  const InodeCold cold = file.cold();
  if ((cold.mode & (S_ISUID | S_ISGID)) == 0 && cold.xattrs == RecordNumber::kNone) return false;
  const Credentials& caller = mount.identity.effective();
  return !caller.root() && (caller.SetIdBitsLost(cold) != 0 || cold.xattrs != RecordNumber::kNone);
}
Status DropPrivileges(Mount& mount, const File& file);

// Runs change(file) under the file's lock, as a change to its contents by this process.
template <typename Change>
auto ChangeContentsOnce(Mount& mount, const Handle& handle, const Change& change)
    -> decltype(change(File())) {
  return mount.files.WithFile(handle.inode, [&](const File& file) -> decltype(change(file)) {
    TRY(CheckStillOpen(mount, handle));
    TRY(DropPrivileges(mount, file));
    return change(file);
  });
}

template <typename Change>
auto ChangeContents(Mount& mount, const Handle& handle, const Change& change) {
  return RetryWhenFull(mount, [&] { return ChangeContentsOnce(mount, handle, change); });
}

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_OPEN_CLOSE_H_
