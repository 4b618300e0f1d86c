// mount.mssdfs, which mount(8) runs. Its arguments and exit statuses are those that mount(8) sets.
#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <vector>

#include "tools/common/failure.h"
#include "tools/helpers.h"
#include "tools/mount/mount.h"
#include "tools/mount/mount_table.h"
#include "ulibfs/device/device.h"
#include "ulibfs/format/acl.h"

namespace mssdfs {
namespace {

constexpr int kExitBadInvocation = 1;
constexpr int kExitMountFailure = 32;
constexpr std::string_view kMountUsage =
    "usage: mount.mssdfs VOL DIR [-sfnvrw] [-N NAMESPACE] [-t TYPE] [-o OPTION,...]\n";

struct HelperCall {
  std::vector<std::string> paths;
  std::string options;
  std::string mount_namespace;
  bool sloppy = false;
  bool fake = false;
  bool verbose = false;
  bool help = false;
};

HelperCall ParseHelperCall(int argc, char** argv) {
  HelperCall call;
  for (HelperArguments arguments(argc, argv, "sfnvrwN:t:o:"); arguments.Next();) {
    const char letter = arguments.letter();
    const std::string& value = arguments.value();
    if (letter == HelperArguments::kOperand) call.paths.push_back(value);
    if (letter == 'o') call.options += "," + value;
    if (letter == 'r') call.options += ",ro";
    if (letter == 'w') call.options += ",rw";
    if (letter == 'N') call.mount_namespace = value;
    if (letter == 't' && value != "mssdfs" && value != fuse::kMountType)
      throw UsageError(fmt::format("unknown type '{}': this mounts only mssdfs", value));
    call.sloppy |= letter == 's';
    call.fake |= letter == 'f';
    call.verbose |= letter == 'v';
    call.help |= letter == 'h';
  }
  if (!call.help && call.paths.size() != 2) throw UsageError("give a volume and a directory");
  return call;
}

void EnterMountNamespace(const std::string& path) {
  const UniqueFd target(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!target.valid() || setns(target.get(), CLONE_NEWNS) != 0)
    throw Failure(fmt::format("cannot enter the mount namespace {}: {}", path, ErrnoText()));
}

// Whoever can write a zone, or runs the service, can make any file setuid root.
bool OnlyRootCanWrite(const std::string& volume) {
  struct stat status = {};
  if (stat(volume.c_str(), &status) == 0 && S_ISSOCK(status.st_mode)) return status.st_uid == 0;
  const std::optional<SnapshotPath> snapshot = SnapshotPath::Parse(volume);
  const std::string& base = snapshot ? snapshot->volume : volume;
  const Result<ZonePaths> zones = ZonePaths::Of(base);
  return zones.ok() &&
         std::ranges::all_of(std::array{base, zones->memory, zones->block}, [&](const auto& path) {
           const bool has_acl = getxattr(path.c_str(), kAccessAclName.data(), nullptr, 0) > 0;
           return stat(path.c_str(), &status) == 0 && status.st_uid == 0 &&
                  (status.st_mode &
                   (status.st_gid == 0 && !has_acl ? S_IWOTH : S_IWGRP | S_IWOTH)) == 0;
         });
}

int MountAsHelper(const HelperCall& call) {
  using Unknown = fuse::MountSettings::Unknown;
  if (!call.mount_namespace.empty()) EnterMountNamespace(call.mount_namespace);
  fuse::MountSettings settings;
  settings.volume = call.paths[0];
  settings.directory = call.paths[1];
  // mount(8) takes suid and dev for the default, and so does not pass them on.
  if (geteuid() == 0 && OnlyRootCanWrite(settings.volume)) settings.flags = 0;
  settings.Apply(call.options, call.sloppy ? Unknown::kIgnore : Unknown::kRefuse);
  if (call.verbose) {
    fmt::print("mount.mssdfs: mounting {} on {} ({}{})\n", settings.volume, settings.directory,
               fuse::FuseOptionsOf(settings.flags).substr(1), settings.library_options);
    (void)std::fflush(stdout);
  }
  if (call.fake || SkipsMissingVolume(settings)) return kExitSuccess;
  return MountInBackground(settings) == kExitSuccess ? kExitSuccess : kExitMountFailure;
}

}  // namespace

int MountHelperMain(int argc, char** argv) {
  try {
    const HelperCall call = ParseHelperCall(argc, argv);
    if (!call.help) return MountAsHelper(call);
    fmt::print("{}", kMountUsage);
    return kExitSuccess;
  } catch (const UsageError& error) {
    fmt::print(stderr, "mount.mssdfs: {}\n{}", error.what(), kMountUsage);
    return kExitBadInvocation;
  } catch (const std::exception& error) {
    fmt::print(stderr, "mount.mssdfs: {}\n", error.what());
    return kExitMountFailure;
  }
}

}  // namespace mssdfs
