// The C API: extended attributes.
#include <linux/limits.h>
#include <sys/xattr.h>

#include "ulibfs/format/xattr.h"
#include "ulibfs/names/xattrs.h"
#include "ulibfs/posix/target.h"

namespace mssdfs {
namespace {

Result<std::string_view> CheckName(const char* name) {
  if (name == nullptr) return Error{EFAULT, "the name is a null pointer"};
  const size_t bytes = strnlen(name, kMaxXattrNameBytes + 1);
  if (bytes == 0 || bytes > kMaxXattrNameBytes) {
    return Error{ERANGE, "an attribute's name has from 1 to 255 bytes"};
  }
  return std::string_view(name, bytes);
}

// A size of 0 asks how much there is.
Result<size_t> CopyOut(const std::string& text, void* buffer, size_t size) {
  if (size == 0 || text.empty()) return text.size();
  if (text.size() > XATTR_LIST_MAX && size >= XATTR_LIST_MAX) {
    return Error{E2BIG, "the names take more than 64 KiB"};
  }
  if (text.size() > size) return Error{ERANGE, "the buffer is too small"};
  if (buffer == nullptr) return kNullBuffer;
  return text.copy(static_cast<char*>(buffer), size);
}

ssize_t Get(ulibfs_volume* volume, Target target, const char* name, void* value, size_t size) {
  if (IsServed(volume)) {
    remote::Request request = target.AsRequest(remote::Op::kGetXattr);
    request.other_text = name;
    request.output = value;
    request.output_room = size;
    return served::Forward(volume, target.Named("getxattr"), request);
  }
  return Call<ssize_t>(volume, target.Named("getxattr"), [&](Mount& mount) -> Result<size_t> {
    const std::string_view checked = TRY(CheckName(name));
    const auto read = [&]() -> Result<std::string> {
      return GetXattr(mount.storage, mount.identity.effective(), TRY(target.Find(mount)), checked);
    };
    return CopyOut(TRY(mount.storage.journal.ReadConsistently(read)), value, size);
  });
}

ssize_t List(ulibfs_volume* volume, Target target, char* names, size_t size) {
  if (IsServed(volume)) {
    remote::Request request = target.AsRequest(remote::Op::kListXattrs);
    request.output = names;
    request.output_room = size;
    return served::Forward(volume, target.Named("listxattr"), request);
  }
  return Call<ssize_t>(volume, target.Named("listxattr"), [&](Mount& mount) -> Result<size_t> {
    const auto read = [&]() -> Result<std::string> {
      return ListXattrs(mount.storage, mount.identity.effective(), TRY(target.Find(mount)));
    };
    return CopyOut(TRY(mount.storage.journal.ReadConsistently(read)), names, size);
  });
}

int Set(ulibfs_volume* volume, Target target, const char* name, const void* value, size_t size,
        int flags) {
  if (IsServed(volume)) {
    remote::Request request = target.AsRequest(remote::Op::kSetXattr);
    request.other_text = name;
    request.mode = flags;
    request.input = size <= kMaxXattrValueBytes ? value : nullptr;
    request.input_bytes = size;
    return served::ForwardInt(volume, target.Named("setxattr"), request);
  }
  return Call(volume, target.Named("setxattr"), [&](Mount& mount) -> Status {
    if ((flags & ~(XATTR_CREATE | XATTR_REPLACE)) != 0) return Error{EINVAL, "unknown flag"};
    const std::string_view checked = TRY(CheckName(name));
    if (size > kMaxXattrValueBytes) return Error{E2BIG, "a value can have at most 64 KiB"};
    if (value == nullptr && size != 0) return kNullBuffer;
    return RetryWhenFull(mount, [&]() -> Status {
      Transaction transaction = TRY(mount.storage.journal.Begin());
      return SetXattr(mount.storage, transaction, mount.identity.effective(),
                      TRY(target.Find(mount)), checked, {static_cast<const char*>(value), size},
                      flags);
    });
  });
}

int Remove(ulibfs_volume* volume, Target target, const char* name) {
  if (IsServed(volume)) {
    remote::Request request = target.AsRequest(remote::Op::kRemoveXattr);
    request.other_text = name;
    return served::ForwardInt(volume, target.Named("removexattr"), request);
  }
  return Call(volume, target.Named("removexattr"), [&](Mount& mount) -> Status {
    const std::string_view checked = TRY(CheckName(name));
    Transaction transaction = TRY(mount.storage.journal.Begin());
    return RemoveXattr(mount.storage, transaction, mount.identity.effective(),
                       TRY(target.Find(mount)), checked);
  });
}

}  // namespace
}  // namespace mssdfs

using mssdfs::Target;

ssize_t ulibfs_getxattr(ulibfs_volume* volume, const char* path, const char* name, void* value,
                        size_t size) {
  return mssdfs::Get(volume, {AT_FDCWD, path, 0}, name, value, size);
}

ssize_t ulibfs_lgetxattr(ulibfs_volume* volume, const char* path, const char* name, void* value,
                         size_t size) {
  return mssdfs::Get(volume, {AT_FDCWD, path, AT_SYMLINK_NOFOLLOW}, name, value, size);
}

ssize_t ulibfs_fgetxattr(ulibfs_volume* volume, int fd, const char* name, void* value,
                         size_t size) {
  return mssdfs::Get(volume, Target::Descriptor(fd), name, value, size);
}

ssize_t ulibfs_getxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                          const char* name, void* value, size_t size) {
  return mssdfs::Get(volume, {dirfd, path, at_flags}, name, value, size);
}

ssize_t ulibfs_listxattr(ulibfs_volume* volume, const char* path, char* names, size_t size) {
  return mssdfs::List(volume, {AT_FDCWD, path, 0}, names, size);
}

ssize_t ulibfs_llistxattr(ulibfs_volume* volume, const char* path, char* names, size_t size) {
  return mssdfs::List(volume, {AT_FDCWD, path, AT_SYMLINK_NOFOLLOW}, names, size);
}

ssize_t ulibfs_flistxattr(ulibfs_volume* volume, int fd, char* names, size_t size) {
  return mssdfs::List(volume, Target::Descriptor(fd), names, size);
}

ssize_t ulibfs_listxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                           char* names, size_t size) {
  return mssdfs::List(volume, {dirfd, path, at_flags}, names, size);
}

int ulibfs_setxattr(ulibfs_volume* volume, const char* path, const char* name, const void* value,
                    size_t size, int flags) {
  return mssdfs::Set(volume, {AT_FDCWD, path, 0}, name, value, size, flags);
}

int ulibfs_lsetxattr(ulibfs_volume* volume, const char* path, const char* name, const void* value,
                     size_t size, int flags) {
  return mssdfs::Set(volume, {AT_FDCWD, path, AT_SYMLINK_NOFOLLOW}, name, value, size, flags);
}

int ulibfs_fsetxattr(ulibfs_volume* volume, int fd, const char* name, const void* value,
                     size_t size, int flags) {
  return mssdfs::Set(volume, Target::Descriptor(fd), name, value, size, flags);
}

int ulibfs_setxattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                      const char* name, const void* value, size_t size, int flags) {
  return mssdfs::Set(volume, {dirfd, path, at_flags}, name, value, size, flags);
}

int ulibfs_removexattr(ulibfs_volume* volume, const char* path, const char* name) {
  return mssdfs::Remove(volume, {AT_FDCWD, path, 0}, name);
}

int ulibfs_lremovexattr(ulibfs_volume* volume, const char* path, const char* name) {
  return mssdfs::Remove(volume, {AT_FDCWD, path, AT_SYMLINK_NOFOLLOW}, name);
}

int ulibfs_fremovexattr(ulibfs_volume* volume, int fd, const char* name) {
  return mssdfs::Remove(volume, Target::Descriptor(fd), name);
}

int ulibfs_removexattrat(ulibfs_volume* volume, int dirfd, const char* path, int at_flags,
                         const char* name) {
  return mssdfs::Remove(volume, {dirfd, path, at_flags}, name);
}
