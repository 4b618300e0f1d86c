// The executor's calls on modes, owners and times.
#include <sys/sysmacros.h>

#include <sstream>

#include "tests/support/compare/executor.h"

namespace mssdfs {
inline namespace test {
namespace {

timespec TimeFrom(int64_t number) {
  if (number == UTIME_NOW || number == UTIME_OMIT || number < 0) return {0, number};
  return {number, number * 7919 % 1'000'000'000};
}

std::string Print(const timespec& time) {
  return std::to_string(time.tv_sec) + "." + std::to_string(time.tv_nsec);
}

}  // namespace

Outcome Executor::RunOnAttributes(const Call& call) {
  const int fd = Fd(call.slot);
  const char* path = call.path.c_str();
  const auto owner = static_cast<uid_t>(call.offset);
  const auto group = static_cast<gid_t>(call.length);
  struct stat status = {};
  struct statfs volume = {};
  struct statvfs portable = {};
  switch (call.op) {
    case Op::kStat:
      return Describe(FS(stat, path, &status), status);
    case Op::kLstat:
      return Describe(FS(lstat, path, &status), status);
    case Op::kFstat:
      return Describe(FS(fstat, fd, &status), status);
    case Op::kFstatat:
      return Describe(FS(fstatat, fd, path, &status, call.flags), status);
    case Op::kStatx:
      return Statx(call);
    case Op::kStatfs:
      return Returned(FS(statfs, path, &volume) == 0 ? volume.f_namelen : -1);
    case Op::kFstatfs:
      return Returned(FS(fstatfs, fd, &volume) == 0 ? volume.f_namelen : -1);
    case Op::kStatvfs:
      return Returned(FS(statvfs, path, &portable) == 0 ? portable.f_namemax : -1);
    case Op::kFstatvfs:
      return Returned(FS(fstatvfs, fd, &portable) == 0 ? portable.f_namemax : -1);
    case Op::kAccess:
      return Returned(FS(access, path, call.mode));
    case Op::kFaccessat:
      return Returned(FS(faccessat, fd, path, call.mode, call.flags));
    case Op::kChmod:
      return Returned(FS(chmod, path, call.mode));
    case Op::kFchmod:
      return Returned(FS(fchmod, fd, call.mode));
    case Op::kFchmodat:
      return Returned(FS(fchmodat, fd, path, call.mode, call.flags));
    case Op::kChown:
      return Returned(FS(chown, path, owner, group));
    case Op::kLchown:
      return Returned(FS(lchown, path, owner, group));
    case Op::kFchown:
      return Returned(FS(fchown, fd, owner, group));
    case Op::kFchownat:
      return Returned(FS(fchownat, fd, path, owner, group, call.flags));
    case Op::kUmask: {
      // The process's own too, which a mount and a change of user read again.
      const mode_t before = umask(call.mode);
      return {mount_ != nullptr ? ulibfs_umask(*mount_, call.mode) : before};
    }
    default:
      return SetTimes(call);
  }
}

Outcome Executor::Statx(const Call& call) {
  struct statx full = {};
  const int result = FS(statx, Fd(call.slot), call.path.c_str(), call.flags, call.mode, &full);
  struct stat status = {};
  status.st_mode = full.stx_mode;
  status.st_nlink = full.stx_nlink;
  status.st_uid = full.stx_uid;
  status.st_gid = full.stx_gid;
  status.st_size = full.stx_size;
  status.st_rdev = makedev(full.stx_rdev_major, full.stx_rdev_minor);
  status.st_mtim = {full.stx_mtime.tv_sec, full.stx_mtime.tv_nsec};
  return Describe(result, status);
}

Outcome Executor::SetTimes(const Call& call) {
  const int fd = Fd(call.slot);
  const char* path = call.path.c_str();
  const timespec both[] = {TimeFrom(call.offset), TimeFrom(call.length)};
  const timespec* times = call.offset == 0 ? nullptr : both;
  const bool by_path = call.op == Op::kUtimensat;
  Outcome outcome =
      Returned(by_path ? FS(utimensat, fd, path, times, call.flags) : FS(futimens, fd, times));
  // The kernel's reads change the access time, so it can be compared only now.
  struct stat status = {};
  if (outcome.result == 0 && both[0].tv_sec != 0 &&
      (by_path ? FS(fstatat, fd, path, &status, call.flags) : FS(fstat, fd, &status)) == 0) {
    outcome.detail = "atime=" + Print(status.st_atim);
  }
  return outcome;
}

Outcome Executor::Describe(int result, const struct stat& status) const {
  if (result != 0) return Returned(result);
  std::ostringstream text;
  text << (S_ISDIR(status.st_mode)   ? 'd'
           : S_ISLNK(status.st_mode) ? 'l'
           : S_ISREG(status.st_mode) ? 'f'
                                     : 's');
  text << " size=" << (S_ISDIR(status.st_mode) ? 0 : status.st_size) << " links=" << status.st_nlink
       << " owner=" << status.st_uid << ':' << status.st_gid << " mode=" << std::oct
       << status.st_mode;
  if (status.st_rdev != 0) text << " device=" << status.st_rdev;
  if (status.st_mtime < kExplicitTimesEnd && !unspecified_times_.contains(status.st_mtime)) {
    text << " mtime=" << Print(status.st_mtim);
  }
  return {0, text.str()};
}

}  // namespace test
}  // namespace mssdfs
