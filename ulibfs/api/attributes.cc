// The C API: reading and changing an inode's attributes.
#include "ulibfs/api/call.h"

using namespace mssdfs;

namespace {

int SetTimes(ulibfs_volume* volume, Target file, const timespec* times) {
  return CallOn(volume, "utimens",
                request::SetTimes{file, reinterpret_cast<const std::array<timespec, 2>*>(times)});
}

}  // namespace

int ulibfs_fstatat(ulibfs_volume* volume, int dirfd, const char* path, struct stat* status,
                   int flags) {
  return CallOn(volume, "stat", request::Stat{Target::At(dirfd, path, flags), status});
}

int ulibfs_stat(ulibfs_volume* volume, const char* path, struct stat* status) {
  return CallOn(volume, "stat", request::Stat{Target::Path(path), status});
}

int ulibfs_lstat(ulibfs_volume* volume, const char* path, struct stat* status) {
  return ulibfs_fstatat(volume, AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW);
}

int ulibfs_fstat(ulibfs_volume* volume, int fd, struct stat* status) {
  return Call(volume, {"stat"}, request::StatFile{fd, status});
}

int ulibfs_statx(ulibfs_volume* volume, int dirfd, const char* path, int flags, unsigned int mask,
                 struct statx* status) {
  return CallOn(volume, "statx", request::Statx{Target::At(dirfd, path, flags), mask, status});
}

int ulibfs_identify(ulibfs_volume* volume, int dirfd, const char* path, uint64_t* id,
                    struct stat* status) {
  const Target file = Target::At(dirfd, path, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH);
  FileId found{};
  if (CallOn(volume, "identify", request::Identify{file, id ? &found : nullptr, status}) != 0)
    return -1;
  if (id != nullptr) *id = static_cast<uint64_t>(found);
  return 0;
}

int ulibfs_faccessat(ulibfs_volume* volume, int dirfd, const char* path, int mode, int flags) {
  return CallOn(volume, "access", request::Access{Target::At(dirfd, path, flags), mode});
}

int ulibfs_access(ulibfs_volume* volume, const char* path, int mode) {
  return ulibfs_faccessat(volume, AT_FDCWD, path, mode, 0);
}

int ulibfs_fchmodat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode, int flags) {
  return CallOn(volume, "chmod", request::Chmod{Target::At(dirfd, path, flags), mode});
}

int ulibfs_chmod(ulibfs_volume* volume, const char* path, mode_t mode) {
  return ulibfs_fchmodat(volume, AT_FDCWD, path, mode, 0);
}

int ulibfs_fchmod(ulibfs_volume* volume, int fd, mode_t mode) {
  return CallOn(volume, "chmod", request::Chmod{Target::OpenFile(fd), mode});
}

int ulibfs_fchownat(ulibfs_volume* volume, int dirfd, const char* path, uid_t owner, gid_t group,
                    int flags) {
  return CallOn(volume, "chown", request::Chown{Target::At(dirfd, path, flags), owner, group});
}

int ulibfs_chown(ulibfs_volume* volume, const char* path, uid_t owner, gid_t group) {
  return ulibfs_fchownat(volume, AT_FDCWD, path, owner, group, 0);
}

int ulibfs_lchown(ulibfs_volume* volume, const char* path, uid_t owner, gid_t group) {
  return ulibfs_fchownat(volume, AT_FDCWD, path, owner, group, AT_SYMLINK_NOFOLLOW);
}

int ulibfs_fchown(ulibfs_volume* volume, int fd, uid_t owner, gid_t group) {
  return CallOn(volume, "chown", request::Chown{Target::OpenFile(fd), owner, group});
}

int ulibfs_utimensat(ulibfs_volume* volume, int dirfd, const char* path, const timespec* times,
                     int flags) {
  return SetTimes(volume, Target::At(dirfd, path, flags), times);
}

int ulibfs_futimens(ulibfs_volume* volume, int fd, const timespec* times) {
  return SetTimes(volume, Target::OpenFile(fd), times);
}
