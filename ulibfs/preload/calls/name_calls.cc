// Making, removing and reading names.
#include "ulibfs/preload/calls/special_files.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/route.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

// Makes the old form of a call that has the path first from its *at form.
template <long kNumber, Handler kHandler, long... kExtra>
long InWorkingDirectory(const Call& call) {
  if constexpr (sizeof...(kExtra) != 0) return kHandler({{AT_FDCWD, call[0], kExtra...}, kNumber});
  return kHandler({{AT_FDCWD, call[0], call[1], call[2]}, kNumber});
}

template <auto kFunction, size_t... kIndex>
long Make(const Call& call) {
  Route route(call[0], call[1], Follow::kNo);
  route.TraceIfHidden();
  return route.Take(call, 1, [&](const Route& to) {
    return Volume(library.*kFunction, to.base(), to.path(), call[kIndex]...);
  });
}

long MakeSymlink(const Call& call) {
  Route route(call[1], call[2], Follow::kNo);
  route.TraceIfHidden();
  return route.Take(call, 2, [&](const Route& to) {
    return Volume(library.symlinkat, call[0], to.base(), to.path());
  });
}

long Unlink(const Call& call) {
  return Route(call[0], call[1], Follow::kNo).Take(call, 1, [&](const Route& to) {
    const ProxyRemover proxy(to);
    OR_FAIL(Volume(library.unlinkat, to.base(), to.path(), call[2]));
    proxy.Remove();
    return 0L;
  });
}

long DescribeFile(int file, PathText& target) {
  if (const long found = PathOfFile(file, target); found != -ENOENT) return found;
  struct stat status = {};
  OR_FAIL(Volume(library.fstat, file, &status));
  target.Assign(settings.prefix, "/#", Word(status.st_ino), " (deleted)");
  return 0;
}

long DescribeProcLink(int link, PathText& target) {
  if (link != Route::kProgramLink)
    return DescribeFile(static_cast<int>(OR_FAIL(FileOf(link))), target);
  target.Append(settings.program);
  return 0;
}

// For a link of /proc to a file of the mount. The kernel does not hear of the library's renames.
long DescribeKernelsFile(const Route& link, PathText& target) {
  target.Resize(
      OR_FAIL(Kernel(SYS_readlinkat, link.base(), link.path(), target.data(), target.capacity())));
  std::string_view name = target.view();
  struct stat theirs = {};
  struct stat ours = {};
  if (!TakePrefix(name, settings.prefix) || name.empty() ||
      Kernel(SYS_newfstatat, link.base(), link.path(), &theirs, 0) != 0 ||
      theirs.st_dev != settings.mount_device ||
      !(S_ISREG(theirs.st_mode) || S_ISDIR(theirs.st_mode)) || Mount() != 0) {
    return 0;
  }
  if (Volume(library.fstatat, AT_FDCWD, name.data(), &ours, AT_SYMLINK_NOFOLLOW) == 0 &&
      ours.st_ino == theirs.st_ino)
    return 0;
  if (theirs.st_nlink == 0) {
    if (!name.ends_with(" (deleted)")) target.Append(" (deleted)");
    return 0;
  }
  const long fd = Kernel(SYS_openat, link.base(), link.path(),
                         O_CLOEXEC | (S_ISREG(theirs.st_mode) ? mount_link::kQuietFlags : 0));
  Token token{};
  const bool offered = Kernel(SYS_ioctl, fd, mount_link::kOffer, &token) == 0;
  const TemporaryFile file(offered ? Ask("readlink", request::Accept{token}) : -1);
  Kernel(SYS_close, fd);
  return file.get() >= 0 ? DescribeFile(file.get(), target) : 0;
}

long ReadLink(const Call& call) {
  char* const buffer = call[2];
  const int size = call[3];
  if (size <= 0) return -EINVAL;
  const auto in_volume = [&](const Route& to) {
    return Volume(library.readlinkat, to.base(), to.path(), buffer, size);
  };
  return Route(call[0], call[1], Follow::kNo).Take(in_volume, [&](const Route& to) -> long {
    const bool may_be_old = settings.has_mount() && to.path() != nullptr &&
                            std::string_view(to.path()).starts_with("/proc/");
    if (to.proc_link() == Route::kNoLink && !may_be_old)
      return Kernel(SYS_readlinkat, to.base(), to.path(), buffer, size);
    PathText target;
    OR_FAIL(to.proc_link() == Route::kNoLink ? DescribeKernelsFile(to, target)
                                             : DescribeProcLink(to.proc_link(), target));
    if (buffer == nullptr) return -EFAULT;
    return std::copy_n(target.c_str(), std::min<size_t>(size, target.size()), buffer) - buffer;
  });
}

}  // namespace

void ServeNameCalls() {
  constexpr Handler kMakeDirectory = Make<&Library::mkdirat, 2>;
  constexpr Handler kMakeNode = Make<&Library::mknodat, 2, 3>;
  Serve({SYS_mkdirat}, kMakeDirectory);
  Serve({SYS_mkdir}, InWorkingDirectory<SYS_mkdirat, kMakeDirectory>);
  Serve({SYS_mknodat}, kMakeNode);
  Serve({SYS_mknod}, InWorkingDirectory<SYS_mknodat, kMakeNode>);
  Serve({SYS_unlinkat}, Unlink);
  Serve({SYS_unlink}, InWorkingDirectory<SYS_unlinkat, Unlink, 0>);
  Serve({SYS_rmdir}, InWorkingDirectory<SYS_unlinkat, Unlink, AT_REMOVEDIR>);
  Serve({SYS_readlinkat}, ReadLink);
  Serve({SYS_readlink}, InWorkingDirectory<SYS_readlinkat, ReadLink>);
  Serve({SYS_symlinkat}, MakeSymlink);
  Serve({SYS_symlink}, [](const Call& call) {
    return MakeSymlink({{call[0], AT_FDCWD, call[1]}, SYS_symlinkat});
  });
}

}  // namespace mssdfs::preload
