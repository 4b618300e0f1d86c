#include "tools/mount/remount.h"

#include <fmt/core.h>
#include <sys/mount.h>
#include <sys/xattr.h>

#include "tools/common/failure.h"
#include "tools/mount/mount_table.h"

namespace mssdfs::fuse {
namespace {

void SetFlags(const std::string& directory, unsigned long flags) {
  if (mount(nullptr, directory.c_str(), nullptr, flags | MS_REMOUNT | MS_NOATIME, nullptr) == 0)
    return;
  const int error = errno;
  throw Failure(fmt::format("{}: cannot change the mount's flags: {}{}", directory,
                            ErrnoText(error),
                            error == EBUSY   ? ": close the files that are open for writing"
                            : error == EPERM ? ": remount and nosymfollow take root"
                                             : ""));
}

// FUSE does not tell a server of a remount. A change that changes nothing does, and its answer says
// whether the server has followed.
bool ServerTakesChanges(const std::string& directory) {
  return removexattr(directory.c_str(), "user.mssdfs.no-such-attribute") == 0 || errno != EROFS;
}

}  // namespace

void Remount(const std::string& directory, unsigned long flags) {
  const std::optional<MountEntry> mounted = MountAt(directory);
  if (!mounted || mounted->type != kMountType)
    throw Failure(
        fmt::format("{}: no volume is mounted there, so it cannot be remounted", directory));
  SetFlags(directory, flags);
  if ((flags & MS_RDONLY) != 0 || ServerTakesChanges(directory)) return;
  SetFlags(directory, flags | MS_RDONLY);
  throw Failure(
      fmt::format("{}: {} is a snapshot or a read-only service, so its mount stays read-only",
                  directory, mounted->source));
}

}  // namespace mssdfs::fuse
