// The C API: opening, closing, duplicating and locking.
#include <cstdarg>

#include "ulibfs/api/call.h"

namespace mssdfs {
namespace {

// The bytes are fixed as the wait begins, however the file's size and offset move during it.
Status WaitForRange(Volume& volume, request::LockRange request) {
  struct flock fixed = {};
  if (request.range != nullptr && request.range->l_whence != SEEK_SET) {
    if (const Status taken = volume.Call(request); taken.code() != EAGAIN) return taken;
    struct stat status = {};
    TRY(volume.Call(request::StatFile{request.file, &status}));
    const uint64_t offset = TRY(volume.Call(request::Seek{request.file, 0, SEEK_CUR}));
    fixed = *std::exchange(request.range, &fixed);
    const uint64_t base =
        std::exchange(fixed.l_whence, SEEK_SET) == SEEK_END ? status.st_size : offset;
    if (__builtin_add_overflow(fixed.l_start, base, &fixed.l_start)) return Error{EOVERFLOW};
  }
  request.on_conflict = OnConflict::kWait;
  return volume.Lock(request);
}

Result<int> Control(Volume& volume, int fd, int command, void* argument) {
  const auto number = static_cast<int>(reinterpret_cast<intptr_t>(argument));
  auto* const range = static_cast<struct flock*>(argument);
  const bool of_process = command == F_GETLK || command == F_SETLK || command == F_SETLKW;
  const RangeOwner owner{of_process ? RangeOwner::Kind::kProcess : RangeOwner::Kind::kOpenFile};
  switch (command) {
    case F_DUPFD:
      return volume.Call(request::Duplicate{fd, number, 0});
    case F_DUPFD_CLOEXEC:
      return volume.Call(request::Duplicate{fd, number, FD_CLOEXEC});
    case F_GETFD:
      return volume.Call(request::GetDescriptorFlags{fd});
    case F_GETFL:
      return volume.Call(request::GetStatusFlags{fd});
    case F_SETFD:
      TRY(volume.Call(request::SetDescriptorFlags{fd, number & FD_CLOEXEC}));
      return 0;
    case F_SETFL:
      TRY(volume.Call(request::SetStatusFlags{fd, number}));
      return 0;
    case F_GETLK:
    case F_OFD_GETLK:
      TRY(volume.Call(request::TestRange{fd, range, owner, range}));
      return 0;
    case F_SETLK:
    case F_OFD_SETLK:
      TRY(volume.Call(request::LockRange{fd, range, owner, OnConflict::kFail}));
      return 0;
    case F_SETLKW:
    case F_OFD_SETLKW:
      TRY(WaitForRange(volume, {fd, range, owner, OnConflict::kFail}));
      return 0;
    default:
      if ((TRY(volume.Call(request::GetStatusFlags{fd})) & O_PATH) != 0) return kOnlyPath;
      return Error{EINVAL, "unknown command"};
  }
}

}  // namespace
}  // namespace mssdfs

using namespace mssdfs;

int ulibfs_openat(ulibfs_volume* volume, int dirfd, const char* path, int flags, mode_t mode) {
  return CallOn(volume, "open", request::Open{Target::At(dirfd, path), flags, mode});
}

int ulibfs_open(ulibfs_volume* volume, const char* path, int flags, mode_t mode) {
  return ulibfs_openat(volume, AT_FDCWD, path, flags, mode);
}

int ulibfs_creat(ulibfs_volume* volume, const char* path, mode_t mode) {
  return ulibfs_open(volume, path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}

int ulibfs_reopen(ulibfs_volume* volume, int fd, int flags) {
  return Call(volume, {"reopen"}, request::Reopen{fd, flags});
}

int ulibfs_open_by_id(ulibfs_volume* volume, uint64_t id, int flags) {
  return Call(volume, {"open_by_id"}, request::OpenById{FileId{id}, flags});
}

int ulibfs_close(ulibfs_volume* volume, int fd) {
  return Call(volume, {.name = "close", .releases = true}, request::Close{fd});
}

int ulibfs_dup(ulibfs_volume* volume, int fd) {
  return ulibfs_fcntl(volume, fd, F_DUPFD, intptr_t{0});
}

int ulibfs_dup2(ulibfs_volume* volume, int fd, int new_fd) {
  return Call(volume, {"dup2"}, request::DuplicateOnto{fd, new_fd});
}

int ulibfs_fcntl(ulibfs_volume* volume, int fd, int command, ...) {
  // Like the C library's, it reads a register that the caller may not have set.
  va_list arguments;
  va_start(arguments, command);
  void* argument = va_arg(arguments, void*);
  va_end(arguments);
  return WithVolume(volume, {"fcntl"},
                    [&](Volume& mounted) { return Control(mounted, fd, command, argument); });
}

int ulibfs_flock(ulibfs_volume* volume, int fd, int operation) {
  const OnConflict on_conflict = (operation & LOCK_NB) != 0 ? OnConflict::kFail : OnConflict::kWait;
  return WithVolume(volume, {"flock"}, [&](Volume& mounted) {
    return mounted.Lock(request::LockWhole{fd, operation & ~LOCK_NB, on_conflict});
  });
}
