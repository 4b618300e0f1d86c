#include "tools/mount/mount_settings.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "tools/common/failure.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/volume/mount_options.h"

namespace mssdfs::fuse {
namespace {

struct KernelFlag {
  std::string_view sets;
  std::string_view clears;
  unsigned long flag;
};

constexpr std::array<KernelFlag, 8> kKernelFlags = {{{"ro", "rw", MS_RDONLY},
                                                     {"nosuid", "suid", MS_NOSUID},
                                                     {"nodev", "dev", MS_NODEV},
                                                     {"noexec", "exec", MS_NOEXEC},
                                                     {"sync", "async", MS_SYNCHRONOUS},
                                                     {"dirsync", "", MS_DIRSYNC},
                                                     {"nosymfollow", "symfollow", MS_NOSYMFOLLOW},
                                                     {"remount", "", MS_REMOUNT}}};

bool HasNoEffect(std::string_view option) {
  static constexpr auto kNames = std::to_array<std::string_view>(
      {// These are for mount(8) itself.
       "", "defaults", "auto", "noauto", "user", "nouser", "users", "nousers", "owner", "noowner",
       "group", "nogroup", "_netdev",
       // A volume keeps no access times, and the kernel does nothing with the rest on FUSE.
       "atime", "noatime", "diratime", "nodiratime", "relatime", "norelatime", "strictatime",
       "nostrictatime", "lazytime", "nolazytime", "iversion", "noiversion", "mand", "nomand",
       "silent", "loud",
       // These are always on.
       "acl", "user_xattr", "default_permissions"});
  // For a remount, mount(8) repeats the last two from the table of mounts.
  static constexpr auto kPrefixes = std::to_array<std::string_view>(
      {"x-", "X-", "comment=", "user=", "helper=", "uhelper=", "user_id=", "group_id="});
  return std::ranges::count(kNames, option) != 0 ||
         std::ranges::any_of(kPrefixes, [&](auto prefix) { return option.starts_with(prefix); });
}

// A value in double quotes may hold commas.
std::string_view TakeOption(std::string_view& list) {
  size_t end = 0;
  for (bool quoted = false; end < list.size() && (quoted || list[end] != ','); end++)
    quoted ^= list[end] == '"';
  const std::string_view option = list.substr(0, end);
  list.remove_prefix(std::min(list.size(), end + 1));
  return option;
}

bool ApplyKernelFlag(std::string_view option, unsigned long& flags) {
  for (const KernelFlag& each : kKernelFlags) {
    if (option != each.sets && option != each.clears) continue;
    flags = option == each.sets ? flags | each.flag : flags & ~each.flag;
    return true;
  }
  return false;
}

}  // namespace

void MountSettings::Apply(std::string_view list, Unknown unknown) {
  while (!list.empty()) {
    const std::string_view option = TakeOption(list);
    if (HasNoEffect(option) || ApplyKernelFlag(option, flags)) continue;
    if (option == "allow_other") {
      allow_other = true;
    } else if (option == "page_cache") {
      page_cache = true;
    } else if (option == "nofail") {
      no_fail = true;
    } else if (const Result<MountOptions> parsed = MountOptions::Parse(option); parsed.ok()) {
      library_options += fmt::format(",{}", option);
    } else if (const std::string_view why = Describe(parsed.error()); !why.starts_with("unknown")) {
      throw UsageError(fmt::format("{}: {}", option, why));
    } else if (unknown == Unknown::kRefuse) {
      throw UsageError(
          fmt::format("unknown mount option '{}': mount.mssdfs(8) lists them", option));
    }
  }
}

std::string FuseOptionsOf(unsigned long flags) {
  std::string text;
  for (const KernelFlag& each : kKernelFlags) {
    const std::string_view word = (flags & each.flag) != 0 ? each.sets : each.clears;
    if (!word.empty() && each.flag != MS_NOSYMFOLLOW) text += fmt::format(",{}", word);
  }
  return text;
}

}  // namespace mssdfs::fuse
