// link and rename, whose two paths may lead to different file systems.
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/route.h"

namespace mssdfs::preload {
namespace {

// On either side: a name that can be neither replaced nor linked to, so no probe changes anything.
constexpr char kRoot[] = "/.";

// The faults on the way to a path's last component.
long CheckDirectories(const Route& route) {
  OR_FAIL(route.failure());
  const long result =
      route.on_volume() ? Volume(library.renameat2, route.base(), route.path(), AT_FDCWD, kRoot, 0U)
                        : Kernel(SYS_renameat2, route.base(), route.path(), AT_FDCWD, kRoot, 0);
  return result == -EBUSY || result == -EXDEV ? 0 : result;
}

long CheckLinkSource(const Route& route, int flags) {
  OR_FAIL(route.failure());
  const int lookup = (flags & AT_EMPTY_PATH) | route.at_flags() |
                     (route.follow() == Follow::kNo ? AT_SYMLINK_NOFOLLOW : 0);
  struct stat status = {};
  return route.on_volume() ? Volume(library.fstatat, route.base(), route.path(), &status, lookup)
                           : Kernel(SYS_newfstatat, route.base(), route.path(), &status, lookup);
}

long CheckNewLink(const Route& route) {
  OR_FAIL(CheckDirectories(route));
  const long result = route.on_volume()
                          ? Volume(library.linkat, AT_FDCWD, kRoot, route.base(), route.path(), 0)
                          : Kernel(SYS_linkat, AT_FDCWD, kRoot, route.base(), route.path(), 0);
  // Linux looks at permissions only after it has compared the file systems.
  return result == -EPERM || result == -EACCES || result == -EXDEV ? 0 : result;
}

// Linux reports bad flags first, then what is wrong with each path in turn, and only then EXDEV.
long FailToLink(const Route& from, const Route& to, int flags) {
  if ((flags & ~(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH)) != 0) return -EINVAL;
  OR_FAIL(CheckLinkSource(from, flags));
  OR_FAIL(CheckNewLink(to));
  return -EXDEV;
}

long FailToRename(const Route& from, const Route& to, int flags) {
  if (Kernel(SYS_renameat2, AT_FDCWD, kRoot, AT_FDCWD, kRoot, flags) == -EINVAL) return -EINVAL;
  OR_FAIL(CheckDirectories(from));
  OR_FAIL(CheckDirectories(to));
  // As for a mount point. After EXDEV, mv would copy the volume's files away and delete them.
  const std::string_view source = from.path();
  const bool moves_prefix =
      from.on_volume() && !source.empty() && source.find_first_not_of('/') == source.npos;
  return moves_prefix ? -EBUSY : -EXDEV;
}

// linkat and renameat2, which have the same arguments.
long UseTwoPaths(const Call& call) {
  const bool linking = call.number == SYS_linkat;
  const int flags = call[4];
  Route from(call[0], call[1], FollowUnless(!linking || (flags & AT_SYMLINK_FOLLOW) == 0));
  Route to(call[2], call[3], Follow::kNo);
  to.TraceIfHidden();
  const auto on_one_side = [&] {
    return from.failure() == 0 && to.failure() == 0 && from.on_volume() == to.on_volume();
  };
  const auto attempt = [&]() -> long {
    if (!from.on_volume()) {
      return Kernel(call.number, from.base(), from.path(), to.base(), to.path(), flags);
    }
    return linking
               ? Volume(library.linkat, from.base(), from.path(), to.base(), to.path(),
                        flags | from.at_flags())
               : Volume(library.renameat2, from.base(), from.path(), to.base(), to.path(), flags);
  };
  const long result = on_one_side() ? attempt() : -EXDEV;
  if (result != -EXDEV && !from.Explains(result)) return result;
  const bool from_changed = from.Trace();
  const bool changed = to.Trace() || from_changed;
  if (on_one_side()) return changed ? attempt() : result;
  return linking ? FailToLink(from, to, flags) : FailToRename(from, to, flags);
}

template <long kNumber>
long UseTwoPlainPaths(const Call& call) {
  return UseTwoPaths({{AT_FDCWD, call[0], AT_FDCWD, call[1]}, kNumber});
}

}  // namespace

void ServeTwoPathCalls() {
  Serve({SYS_linkat, SYS_renameat2}, UseTwoPaths);
  Serve({SYS_link}, UseTwoPlainPaths<SYS_linkat>);
  Serve({SYS_rename}, UseTwoPlainPaths<SYS_renameat2>);
  Serve({SYS_renameat}, [](const Call& call) {
    return UseTwoPaths({{call[0], call[1], call[2], call[3]}, SYS_renameat2});
  });
}

}  // namespace mssdfs::preload
