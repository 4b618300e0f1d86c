// Calls that need a file of the kernel's, and calls that we do not know. Without a FUSE mount the
// kernel would only say that a file of the volume is not there.
#include <linux/bpf.h>
#include <linux/fanotify.h>
#include <linux/kcmp.h>
#include <linux/mount.h>
#include <sys/inotify.h>

#include "ulibfs/preload/call_numbers.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/route.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

// Where a call has a path. An empty or null one means the directory itself.
struct PathArgument {
  size_t index;
  int dirfd = AT_FDCWD;
  Follow follow = Follow::kYes;
};

long CheckPresence(const Route& route) {
  const int flags = AT_EMPTY_PATH | (route.follow() == Follow::kNo ? AT_SYMLINK_NOFOLLOW : 0);
  return Volume(library.faccessat, route.base(), route.path(), F_OK, flags | AT_EACCESS);
}

// Returns `refusal` if the path names a file of the volume, and else on_host(call), in which a path
// that leads through the volume has been replaced.
template <typename OnHost>
long RefuseOr(const Call& call, PathArgument path, int refusal, const OnHost& on_host) {
  const char* text = call[path.index];
  if (text == nullptr && OnVolume(path.dirfd)) return -refusal;
  Route route(path.dirfd, text, path.follow);
  route.TraceIfHidden();
  return route.Take(
      [refusal](const Route& to) -> long {
        OR_FAIL(CheckPresence(to));
        return -refusal;
      },
      [&](const Route& to) {
        Call routed = call;
        routed.words[path.index] = Word(to.path());
        return on_host(routed);
      });
}

long Refuse(const Call& call, PathArgument path, int refusal) {
  return RefuseOr(call, path, refusal, [](const Call& routed) { return routed.AskKernel(); });
}

long RefuseEither(const Call& call, PathArgument first, PathArgument second, int refusal) {
  return RefuseOr(call, first, refusal,
                  [&](const Call& routed) { return Refuse(routed, second, refusal); });
}

template <size_t kIndex, int kRefusal>
long RefusePath(const Call& call) {
  return Refuse(call, {kIndex}, kRefusal);
}

// For a call that starts with a directory and a path.
template <size_t kFlagsIndex, int kRefusal>
long RefuseAt(const Call& call) {
  return Refuse(call, {1, call[0], FollowFor(call[kFlagsIndex])}, kRefusal);
}

template <int kRefusal>
long RefuseFile(const Call& /*call*/, int /*file*/) {
  return -kRefusal;
}

// A mount's source is often no path, but a word such as "tmpfs".
bool NamesFileOfVolume(const char* source) {
  Route route(AT_FDCWD, source, Follow::kYes);
  route.Trace();
  return route.failure() == 0 && route.on_volume() && *source != '\0' && CheckPresence(route) == 0;
}

long RefuseMount(const Call& call) {
  const bool needs_source =
      (call.words[3] & (MS_BIND | MS_MOVE)) != 0 && (call.words[3] & MS_REMOUNT) == 0;
  if (needs_source) return RefuseEither(call, {1}, {0}, EPERM);
  const char* source = call[0];
  if (source != nullptr && std::strchr(source, '/') != nullptr && NamesFileOfVolume(source)) {
    return -ENOTBLK;
  }
  return Refuse(call, {1}, EPERM);
}

long RefuseMountSetting(const Call& call) {
  const unsigned command = call[1];
  if (command == FSCONFIG_SET_PATH || command == FSCONFIG_SET_PATH_EMPTY) {
    return Refuse(call, {3, call[4]}, ENOSYS);
  }
  const char* value = call[3];
  const bool is_path = command == FSCONFIG_SET_STRING && value != nullptr && *value == '/';
  return is_path && NamesFileOfVolume(value) ? -EINVAL : kToKernel;
}

// Only BPF's own file system holds such objects.
long RefusePinnedObject(const Call& call) {
  const int command = call[0];
  const bpf_attr* attributes = call[1];
  if ((command != BPF_OBJ_PIN && command != BPF_OBJ_GET) || attributes == nullptr ||
      unsigned{call[2]} < sizeof(attributes->pathname)) {
    return kToKernel;
  }
  const char* path = Argument{Word(attributes->pathname)};
  if (path == nullptr || *path != '/') return kToKernel;  // it may have a directory of its own
  Route route(AT_FDCWD, path, Follow::kYes);
  route.Trace();
  return route.on_volume() ? -EPERM : kToKernel;
}

// To the kernel, all placeholders are one open file.
long RefuseComparison(const Call& call) {
  const auto is_ours = [&call](size_t side) {
    return int{call[side]} == Kernel(SYS_getpid) && OnVolume(call[side + 3]);
  };
  return int{call[2]} == KCMP_FILE && (is_ours(0) || is_ours(1)) ? -ENOSYS : kToKernel;
}

// A service tells no mount of other clients' changes. "No watches left" is the failure after which
// programs poll instead.
long Watch(const Call& call) {
  if (settings.has_mount() && !IsServiceSocket()) return MakeReal(AT_FDCWD), kToKernel;
  return Refuse(call, {1, AT_FDCWD, FollowUnless((call.words[2] & IN_DONT_FOLLOW) != 0)}, ENOSPC);
}

// Other processes' preloads would go on using what a mount on the volume covers.
long MountElsewhere(const Call& call, PathArgument target) {
  return RefuseOr(call, target, EPERM, [](const Call& /*routed*/) {
    StepAside();
    return kToKernel;
  });
}

// Programs then use threads, where EBADF from a ring can leave them spinning.
long RefuseRing(const Call& /*call*/) {
  static std::atomic<bool> complained;
  if (!complained.exchange(true))
    Complain("io_uring is refused, since without FUSE it cannot reach the volume");
  return -ENOSYS;
}

// With ENOSYS, programs go back from the newer calls to mount and openat.
void ServeMountCalls() {
  Serve({SYS_mount}, RefuseMount);
  Serve({SYS_umount2, SYS_swapoff}, RefusePath<0, EINVAL>);
  Serve({SYS_chroot, SYS_swapon, SYS_acct}, RefusePath<0, EPERM>);
  Serve({SYS_pivot_root}, [](const Call& call) { return RefuseEither(call, {0}, {1}, EPERM); });
  Serve({SYS_open_tree, kOpenTreeAttr, SYS_mount_setattr}, RefuseAt<2, ENOSYS>);
  Serve({SYS_fspick}, [](const Call& call) { return Refuse(call, {1, call[0]}, ENOSYS); });
  Serve({SYS_move_mount}, [](const Call& call) {
    const unsigned flags = call[4];
    return RefuseEither(call, {1, call[0], FollowUnless((flags & MOVE_MOUNT_F_SYMLINKS) == 0)},
                        {3, call[2], FollowUnless((flags & MOVE_MOUNT_T_SYMLINKS) == 0)}, ENOSYS);
  });
  Serve({SYS_fsconfig}, RefuseMountSetting);
  Serve({SYS_quotactl}, RefusePath<1, ENOTBLK>);
  Serve({SYS_quotactl_fd}, RefuseFile<ENOSYS>);
}

void ServeWithoutMount() {
  ServeMountCalls();
  Serve({SYS_io_uring_setup}, RefuseRing);
  Serve({SYS_fanotify_mark}, [](const Call& call) {
    if ((call.words[1] & FAN_MARK_FLUSH) != 0) return kToKernel;
    const Follow follow = FollowUnless((call.words[1] & FAN_MARK_DONT_FOLLOW) != 0);
    return Refuse(call, {4, call[3], follow}, EOPNOTSUPP);
  });
  Serve({SYS_name_to_handle_at}, [](const Call& call) {
    const Follow follow = FollowUnless((call.words[4] & AT_SYMLINK_FOLLOW) == 0);
    return Refuse(call, {1, call[0], follow}, EOPNOTSUPP);
  });
  Serve({kFileGetattr, kFileSetattr}, RefuseAt<4, EOPNOTSUPP>);
  Serve({SYS_open_by_handle_at, kCachestat}, RefuseFile<EOPNOTSUPP>);
  // Programs then read the file themselves.
  Serve({SYS_finit_module, SYS_kexec_file_load}, RefuseFile<ENOSYS>);
  Serve({SYS_kcmp}, RefuseComparison);
}

}  // namespace

void ServeRefusedCalls() {
  if (settings.has_mount()) {
    ServeKernelCalls();
    Serve({SYS_mount}, [](const Call& call) { return MountElsewhere(call, {1}); });
    Serve({SYS_move_mount}, [](const Call& call) { return MountElsewhere(call, {3, call[2]}); });
  } else {
    ServeWithoutMount();
  }
  Serve({SYS_inotify_add_watch}, Watch);
  Serve({SYS_tee}, [](const Call& call) {
    return OnVolume(call[0]) || OnVolume(call[1]) ? -EINVAL : kToKernel;
  });
  Serve({SYS_bpf}, RefusePinnedObject);

  // Any argument could be a path. entry.S does the same for the numbers past our table.
  for (int number = 0; number < MSSDFS_CALL_LIMIT; number++) {
    if (!IsKnownCall(number)) Serve({number}, [](const Call& /*call*/) -> long { return -ENOSYS; });
  }
}

}  // namespace mssdfs::preload
