// The C API: making, removing and reading names.
#include "ulibfs/api/call.h"

using namespace mssdfs;

int ulibfs_mkdirat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode) {
  return Call(volume, {"mkdir", path}, request::Mkdir{Target::At(dirfd, path), mode});
}
int ulibfs_mkdir(ulibfs_volume* volume, const char* path, mode_t mode) {
  return ulibfs_mkdirat(volume, AT_FDCWD, path, mode);
}

int ulibfs_mknodat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode, dev_t device) {
  return Call(volume, {"mknod", path}, request::Mknod{Target::At(dirfd, path), mode, device});
}
int ulibfs_mknod(ulibfs_volume* volume, const char* path, mode_t mode, dev_t device) {
  return ulibfs_mknodat(volume, AT_FDCWD, path, mode, device);
}
int ulibfs_mkfifoat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode) {
  return ulibfs_mknodat(volume, dirfd, path, mode | S_IFIFO, 0);
}
int ulibfs_mkfifo(ulibfs_volume* volume, const char* path, mode_t mode) {
  return ulibfs_mkfifoat(volume, AT_FDCWD, path, mode);
}

int ulibfs_unlinkat(ulibfs_volume* volume, int dirfd, const char* path, int flags) {
  return Call(volume, {flags == AT_REMOVEDIR ? "rmdir" : "unlink", path},
              request::Unlink{Target::At(dirfd, path, flags)});
}
int ulibfs_unlink(ulibfs_volume* volume, const char* path) {
  return ulibfs_unlinkat(volume, AT_FDCWD, path, 0);
}
int ulibfs_rmdir(ulibfs_volume* volume, const char* path) {
  return ulibfs_unlinkat(volume, AT_FDCWD, path, AT_REMOVEDIR);
}

int ulibfs_linkat(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                  const char* to, int flags) {
  return Call(volume, {"link", from, to},
              request::Link{Target::At(from_dirfd, from, flags), Target::At(to_dirfd, to)});
}
int ulibfs_link(ulibfs_volume* volume, const char* from, const char* to) {
  return ulibfs_linkat(volume, AT_FDCWD, from, AT_FDCWD, to, 0);
}

int ulibfs_symlinkat(ulibfs_volume* volume, const char* target, int dirfd, const char* path) {
  return Call(volume, {"symlink", path}, request::Symlink{Target::At(dirfd, path), target});
}
int ulibfs_symlink(ulibfs_volume* volume, const char* target, const char* path) {
  return ulibfs_symlinkat(volume, target, AT_FDCWD, path);
}

ssize_t ulibfs_readlinkat(ulibfs_volume* volume, int dirfd, const char* path, char* buffer,
                          size_t size) {
  return Call<ssize_t>(volume, {"readlink", path},
                       request::ReadLink{Target::At(dirfd, path), {buffer, size}});
}
ssize_t ulibfs_readlink(ulibfs_volume* volume, const char* path, char* buffer, size_t size) {
  return ulibfs_readlinkat(volume, AT_FDCWD, path, buffer, size);
}

int ulibfs_renameat2(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                     const char* to, unsigned int flags) {
  return Call(volume, {"rename", from, to},
              request::Rename{Target::At(from_dirfd, from), Target::At(to_dirfd, to), flags});
}
int ulibfs_renameat(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                    const char* to) {
  return ulibfs_renameat2(volume, from_dirfd, from, to_dirfd, to, 0);
}
int ulibfs_rename(ulibfs_volume* volume, const char* from, const char* to) {
  return ulibfs_renameat2(volume, AT_FDCWD, from, AT_FDCWD, to, 0);
}
