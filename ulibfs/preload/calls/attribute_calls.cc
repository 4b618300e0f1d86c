// Reading and changing attributes by path.
#include <sys/time.h>
#include <utime.h>

#include "ulibfs/preload/call_numbers.h"
#include "ulibfs/preload/calls/size_limit.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/route.h"

namespace mssdfs::preload {
namespace {

constexpr int kNoFollow = AT_SYMLINK_NOFOLLOW;

// The path that a call has at `index`, after its directory unless that is 0.
struct Target {
  // Returns work(base, path, flags) if it is on the volume.
  template <typename Work>
  long Do(const Work& work) const {
    const int dirfd = index == 0 ? AT_FDCWD : int{call[0]};
    const char* path = call[index];
    // fstat comes this way, and needs no route.
    if ((flags & AT_EMPTY_PATH) != 0 && (path == nullptr || *path == '\0')) {
      if (!DirectorySlotOf(dirfd).on_volume()) return kToKernel;
      return work(static_cast<int>(OR_FAIL(FileOf(dirfd))), "", flags);
    }
    return Route(dirfd, path, FollowFor(flags)).Take(call, index, [&](const Route& to) {
      return work(to.base(), to.path(), flags | to.at_flags());
    });
  }

  // For the library's functions that take the flags last, and those that take them first.
  template <typename Function, typename... Values>
  long FlagsLast(Function* Library::*function, Values... values) const {
    return Do([&](int base, const char* path, int at_flags) {
      return Volume(library.*function, base, path, values..., at_flags);
    });
  }
  template <typename Function, typename... Values>
  long FlagsFirst(Function* Library::*function, Values... values) const {
    return Do([&](int base, const char* path, int at_flags) {
      return Volume(library.*function, base, path, at_flags, values...);
    });
  }

  const Call& call;
  size_t index;
  int flags;
};

template <auto kFunction, int kFlags, size_t... kIndex>
long Plain(const Call& call) {
  return Target{call, 0, kFlags}.FlagsLast(kFunction, call[kIndex]...);
}

template <auto kFunction, size_t kFlagsIndex, size_t... kIndex>
long At(const Call& call) {
  return Target{call, 1, call[kFlagsIndex]}.FlagsLast(kFunction, call[kIndex]...);
}

template <auto kFunction>
long AtWithoutFlags(const Call& call) {
  return Target{call, 1, 0}.FlagsLast(kFunction, call[2]);
}

template <auto kFunction, int kFlags, size_t... kIndex>
long Extended(const Call& call) {
  return Target{call, 0, kFlags}.FlagsFirst(kFunction, call[kIndex]...);
}

// The value of getxattrat and setxattrat.
struct ExtendedValue {
  long Read(const Call& call) { return ReadExtensible(call[4], call[5], sizeof(*this), *this); }

  void* bytes;
  uint32_t size;
  uint32_t flags;
};

// Those and their kin, which treat an empty path as fgetxattr and its kin treat a descriptor.
template <auto kAtPath, auto kOnFile, typename... Values>
long ExtendedAt(const Call& call, Values... values) {
  const int flags = call[2];
  const char* path = call[1];
  if ((flags & ~(AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)) != 0) return kToKernel;
  if ((flags & AT_EMPTY_PATH) != 0 && (path == nullptr || *path == '\0') && OnVolume(call[0])) {
    const int file = static_cast<int>(OR_FAIL(FileOf(call[0])));
    return Volume(library.*kOnFile, file, values...);
  }
  return Target{call, 1, flags}.FlagsFirst(kAtPath, values...);
}

long GetExtendedAt(const Call& call) {
  ExtendedValue value{};
  if (value.Read(call) != 0 || value.flags != 0) return kToKernel;
  return ExtendedAt<&Library::getxattrat, &Library::fgetxattr>(call, call[3], value.bytes,
                                                               value.size);
}

long SetExtendedAt(const Call& call) {
  ExtendedValue value{};
  if (value.Read(call) != 0) return kToKernel;
  return ExtendedAt<&Library::setxattrat, &Library::fsetxattr>(
      call, call[3], value.bytes, value.size, static_cast<int>(value.flags));
}

long SetTimes(const Target& target, const timespec* times) {
  const Call& call = target.call;
  if (target.index == 0 || call.words[1] != 0) return target.FlagsLast(&Library::utimensat, times);
  if (!OnVolume(call[0])) return kToKernel;
  if (target.flags != 0) return -EINVAL;
  return Volume(library.futimens, static_cast<int>(OR_FAIL(FileOf(call[0]))), times);
}

template <size_t kIndex>
long SetMicroseconds(const Call& call) {
  constexpr long kMillion = 1'000'000;
  const timeval* given = call[kIndex + 1];
  std::array<timespec, 2> times{};
  for (size_t i = 0; given != nullptr && i < times.size(); i++) {
    if (given[i].tv_usec < 0 || given[i].tv_usec >= kMillion) return -EINVAL;
    times[i] = {given[i].tv_sec, given[i].tv_usec * 1000};
  }
  return SetTimes({call, kIndex, 0}, given != nullptr ? times.data() : nullptr);
}

long SetSeconds(const Call& call) {
  const utimbuf* given = call[1];
  if (given == nullptr) return SetTimes({call, 0, 0}, nullptr);
  const std::array<timespec, 2> times = {{{given->actime, 0}, {given->modtime, 0}}};
  return SetTimes({call, 0, 0}, times.data());
}

long MeasureFile(const Call& call, int file) {
  constexpr int kFlagsAreValid = 0x20;  // without it, statvfs would look in /proc/mounts
  struct statfs* figures = call[1];
  OR_FAIL(Volume(library.fstatfs, file, figures));
  figures->f_flags |= kFlagsAreValid | ST_NODEV | ST_NOSUID;
  return 0;
}

long Measure(const Call& call) {
  return Route(AT_FDCWD, call[0], Follow::kYes).Take(call, 0, [&](const Route& to) -> long {
    const TemporaryFile file(OpenFile(to, O_PATH));
    return file.get() < 0 ? file.get() : MeasureFile(call, file.get());
  });
}

// Not by opening the file, since closing it would drop the process's locks.
long Truncate(const Call& call) {
  return Route(AT_FDCWD, call[0], Follow::kYes).Take(call, 0, [&](const Route& to) -> long {
    const TemporaryFile file(OpenFile(to, O_PATH));
    OR_FAIL(file.get());
    OR_FAIL(CheckGrowth(file.get(), call[1]));
    return Ask("truncate",
               request::Truncate{mssdfs::Target::At(file.get(), "", AT_EMPTY_PATH), call[1]});
  });
}

}  // namespace

void ServeAttributeCalls() {
  Serve({SYS_stat}, Plain<&Library::fstatat, 0, 1>);
  Serve({SYS_lstat}, Plain<&Library::fstatat, kNoFollow, 1>);
  Serve({SYS_newfstatat}, At<&Library::fstatat, 3, 2>);
  Serve({SYS_statx}, [](const Call& call) {
    return Target{call, 1, call[2]}.FlagsFirst(&Library::statx, call[3], call[4]);
  });
  Serve({SYS_access}, Plain<&Library::faccessat, 0, 1>);
  Serve({SYS_faccessat}, AtWithoutFlags<&Library::faccessat>);
  Serve({SYS_faccessat2}, At<&Library::faccessat, 3, 2>);
  Serve({SYS_chmod}, Plain<&Library::fchmodat, 0, 1>);
  Serve({SYS_fchmodat}, AtWithoutFlags<&Library::fchmodat>);
  Serve({kFchmodat2}, At<&Library::fchmodat, 3, 2>);
  Serve({SYS_chown}, Plain<&Library::fchownat, 0, 1, 2>);
  Serve({SYS_lchown}, Plain<&Library::fchownat, kNoFollow, 1, 2>);
  Serve({SYS_fchownat}, At<&Library::fchownat, 4, 2, 3>);
  Serve({SYS_utime}, SetSeconds);
  Serve({SYS_utimes}, SetMicroseconds<0>);
  Serve({SYS_futimesat}, SetMicroseconds<1>);
  Serve({SYS_utimensat}, [](const Call& call) { return SetTimes({call, 1, call[3]}, call[2]); });
  Serve({SYS_statfs}, Measure);
  Serve({SYS_fstatfs}, MeasureFile);
  Serve({SYS_truncate}, Truncate);

  Serve({SYS_getxattr}, Extended<&Library::getxattrat, 0, 1, 2, 3>);
  Serve({SYS_lgetxattr}, Extended<&Library::getxattrat, kNoFollow, 1, 2, 3>);
  Serve({SYS_listxattr}, Extended<&Library::listxattrat, 0, 1, 2>);
  Serve({SYS_llistxattr}, Extended<&Library::listxattrat, kNoFollow, 1, 2>);
  Serve({SYS_setxattr}, Extended<&Library::setxattrat, 0, 1, 2, 3, 4>);
  Serve({SYS_lsetxattr}, Extended<&Library::setxattrat, kNoFollow, 1, 2, 3, 4>);
  Serve({SYS_removexattr}, Extended<&Library::removexattrat, 0, 1>);
  Serve({SYS_lremovexattr}, Extended<&Library::removexattrat, kNoFollow, 1>);
  Serve({kGetxattrat}, GetExtendedAt);
  Serve({kSetxattrat}, SetExtendedAt);
  Serve({kListxattrat}, [](const Call& call) {
    return ExtendedAt<&Library::listxattrat, &Library::flistxattr>(call, call[3], call[4]);
  });
  Serve({kRemovexattrat}, [](const Call& call) {
    return ExtendedAt<&Library::removexattrat, &Library::fremovexattr>(call, call[3]);
  });
}

}  // namespace mssdfs::preload
