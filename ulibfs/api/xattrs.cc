// The C API: extended attributes.
#include "ulibfs/api/call.h"

using namespace mssdfs;

ssize_t ulibfs_getxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                          const char* name, void* value, size_t size) {
  return CallOn<ssize_t>(volume, "getxattr",
                         request::GetXattr{Target::At(dirfd, path, at_flags), name, {value, size}});
}
ssize_t ulibfs_fgetxattr(ulibfs_volume* volume, int fd, const char* name, void* value,
                         size_t size) {
  return CallOn<ssize_t>(volume, "getxattr",
                         request::GetXattr{Target::OpenFile(fd), name, {value, size}});
}
ssize_t ulibfs_getxattr(ulibfs_volume* volume, const char* path, const char* name, void* value,
                        size_t size) {
  return ulibfs_getxattrat(volume, AT_FDCWD, path, 0, name, value, size);
}
ssize_t ulibfs_lgetxattr(ulibfs_volume* volume, const char* path, const char* name, void* value,
                         size_t size) {
  return ulibfs_getxattrat(volume, AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, name, value, size);
}

ssize_t ulibfs_listxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                           char* names, size_t size) {
  return CallOn<ssize_t>(volume, "listxattr",
                         request::ListXattrs{Target::At(dirfd, path, at_flags), {names, size}});
}
ssize_t ulibfs_flistxattr(ulibfs_volume* volume, int fd, char* names, size_t size) {
  return CallOn<ssize_t>(volume, "listxattr",
                         request::ListXattrs{Target::OpenFile(fd), {names, size}});
}
ssize_t ulibfs_listxattr(ulibfs_volume* volume, const char* path, char* names, size_t size) {
  return ulibfs_listxattrat(volume, AT_FDCWD, path, 0, names, size);
}
ssize_t ulibfs_llistxattr(ulibfs_volume* volume, const char* path, char* names, size_t size) {
  return ulibfs_listxattrat(volume, AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, names, size);
}

int ulibfs_setxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                      const char* name, const void* value, size_t size, int flags) {
  return CallOn(volume, "setxattr",
                request::SetXattr{Target::At(dirfd, path, at_flags), name, {value, size}, flags});
}
int ulibfs_fsetxattr(ulibfs_volume* volume, int fd, const char* name, const void* value,
                     size_t size, int flags) {
  return CallOn(volume, "setxattr",
                request::SetXattr{Target::OpenFile(fd), name, {value, size}, flags});
}
int ulibfs_setxattr(ulibfs_volume* volume, const char* path, const char* name, const void* value,
                    size_t size, int flags) {
  return ulibfs_setxattrat(volume, AT_FDCWD, path, 0, name, value, size, flags);
}
int ulibfs_lsetxattr(ulibfs_volume* volume, const char* path, const char* name, const void* value,
                     size_t size, int flags) {
  return ulibfs_setxattrat(volume, AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, name, value, size, flags);
}

int ulibfs_removexattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                         const char* name) {
  return CallOn(volume, "removexattr",
                request::RemoveXattr{Target::At(dirfd, path, at_flags), name});
}
int ulibfs_fremovexattr(ulibfs_volume* volume, int fd, const char* name) {
  return CallOn(volume, "removexattr", request::RemoveXattr{Target::OpenFile(fd), name});
}
int ulibfs_removexattr(ulibfs_volume* volume, const char* path, const char* name) {
  return ulibfs_removexattrat(volume, AT_FDCWD, path, 0, name);
}
int ulibfs_lremovexattr(ulibfs_volume* volume, const char* path, const char* name) {
  return ulibfs_removexattrat(volume, AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, name);
}
