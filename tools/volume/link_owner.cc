#include "tools/volume/link_owner.h"

#include <fmt/core.h>
#include <grp.h>
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <vector>

#include "tools/common/failure.h"
#include "ulibfs/device/device.h"

namespace mssdfs {

void BecomeOwnerOfLink(const std::string& volume) {
  const ZonePaths zones = ZonePaths::OfDirectory(volume);
  struct stat chooser = {};
  if (geteuid() != 0 || stat(volume.c_str(), &chooser) != 0 || !S_ISDIR(chooser.st_mode)) return;
  if (chooser.st_uid == 0 &&
      (lstat(zones.memory.c_str(), &chooser) != 0 || !S_ISLNK(chooser.st_mode)))
    return;
  const uid_t user = chooser.st_uid;
  if (user == 0) return;

  const passwd* const account = getpwuid(user);
  const gid_t primary = account != nullptr ? account->pw_gid : user;
  std::vector<gid_t> groups(NGROUPS_MAX);
  int count = account != nullptr ? NGROUPS_MAX - 1 : 0;
  if (count != 0 && getgrouplist(account->pw_name, primary, groups.data(), &count) < 0) count = 0;
  // The image must be able to get the group with which the volume is shared.
  if (struct stat block = {}; lstat(zones.block.c_str(), &block) == 0 && S_ISREG(block.st_mode) &&
                              block.st_uid == user && block.st_gid != 0)
    groups[count++] = block.st_gid;
  if (setgroups(count, groups.data()) != 0 || setgid(primary) != 0 || setuid(user) != 0)
    throw Failure(
        fmt::format("{}: cannot become its owner, user {}: {}", volume, user, ErrnoText()));
  fmt::print(stderr, "mssdfs snapshot: working as user {}, who chooses where {} leads\n", user,
             zones.memory);
}

}  // namespace mssdfs
