// Opening files.
#include <linux/openat2.h>

#include "ulibfs/preload/calls/special_files.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/ahead.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/route.h"

namespace mssdfs::preload {
namespace {

long OpenInVolume(const Route& route, int flags, mode_t mode) {
  // A process with no descriptor left must change nothing, and a missing file should cost little.
  const bool changes = (flags & (O_CREAT | O_TRUNC)) != 0;
  long fd = changes ? OR_FAIL(NewPlaceholder(flags)) : -1;
  const long file = OpenFile(route, flags, mode);
  if (file < 0) {
    if (changes) Kernel(SYS_close, fd);
    return file == -ENXIO ? OpenSpecialFile(route, flags) : file;
  }
  if (!changes) fd = NewPlaceholder(flags);
  if (fd < 0) {
    Volume(library.close, static_cast<int>(file));
  } else {
    ExchangeSlot(static_cast<int>(fd), Slot::Of(Slot::kFile, file));
    if (HasSteppedAside()) LeaveToKernel(static_cast<int>(fd));
    NotePlaceholder(static_cast<int>(fd));
  }
  return fd;
}

Follow FollowForOpen(int flags) {
  return FollowUnless((flags & O_NOFOLLOW) != 0 ||
                      (flags & (O_CREAT | O_EXCL | O_PATH)) == (O_CREAT | O_EXCL));
}

// The path is at `index`, after its directory unless that is 0.
long Open(const Call& call, size_t index, int flags, mode_t mode) {
  const int dirfd = index == 0 ? AT_FDCWD : int{call[0]};
  const char* path = call[index];
  Route route(dirfd, path, FollowForOpen(flags));
  if ((flags & O_DIRECTORY) != 0) route.TraceIfHidden();
  const auto in_volume = [&](const Route& to) { return OpenInVolume(to, flags, mode); };
  const bool creates = (flags & O_CREAT) != 0;
  if (route.on_volume() || HasSteppedAside() || !(creates || settings.has_mount()) ||
      call.answer != MSSDFS_NOT_ASKED)
    return route.Take(call, index, in_volume);
  // Through a link on the host, the kernel would create the prefix or a file under it, or take the
  // slow way through the mount. Asking it to refuse links costs nothing where there are none.
  const bool has_mode = creates || (flags & O_TMPFILE) == O_TMPFILE;
  const open_how how = {static_cast<unsigned>(flags), has_mode ? mode & ALLPERMS : 0,
                        RESOLVE_NO_SYMLINKS};
  long fd = WaitInKernel(SYS_openat2, {dirfd, Word(path), Word(&how), sizeof(how)});
  if (fd != -ELOOP && fd != -EINVAL && fd != -ENOSYS && fd != -EPERM) return fd;
  if (!creates) {
    fd = call.AwaitKernel();
    if (fd >= 0 ? !IsOnMount(static_cast<int>(fd)) : !route.Explains(fd)) return fd;
  }
  route.Trace();
  if (!creates && !route.on_volume() && route.failure() == 0) return fd;
  if (fd >= 0) Kernel(SYS_close, fd);
  if (settings.has_mount() && route.on_volume() && !route.itself()) links_lead_to_mount = true;
  return route.Take(call, index, in_volume);
}

// With ENOSYS, callers fall back to openat and check the path themselves.
long OpenRestricted(const Call& call) {
  open_how how{};
  if (ReadExtensible(call[2], call[3], sizeof(how), how) != 0) return kToKernel;
  if (how.resolve != 0 && settings.has_mount()) return MakeReal(call[0]), kToKernel;
  // Even an absolute path starts from the directory then.
  if ((how.resolve & RESOLVE_IN_ROOT) != 0 && DirectorySlotOf(call[0]).on_volume()) return -ENOSYS;
  const int flags = static_cast<int>(how.flags);
  Route route(call[0], call[1], FollowForOpen(flags));
  if ((flags & O_DIRECTORY) != 0) route.TraceIfHidden();
  // A link on the host could have the kernel create the prefix.
  const bool follows_links = (how.resolve & (RESOLVE_NO_SYMLINKS | RESOLVE_IN_ROOT)) == 0;
  if ((flags & O_CREAT) != 0 && follows_links && !route.on_volume()) route.Trace();
  return route.Take(call, 1, [&](const Route& to) {
    return how.resolve != 0 ? -ENOSYS : OpenInVolume(to, flags, how.mode);
  });
}

}  // namespace

void ServeOpenCalls() {
  Serve({SYS_open}, [](const Call& call) { return Open(call, 0, call[1], call[2]); });
  Serve({SYS_openat}, [](const Call& call) { return Open(call, 1, call[2], call[3]); });
  Serve({SYS_creat},
        [](const Call& call) { return Open(call, 0, O_WRONLY | O_CREAT | O_TRUNC, call[1]); });
  Serve({SYS_openat2}, OpenRestricted);
}

}  // namespace mssdfs::preload
