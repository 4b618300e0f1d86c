#include "tools/devices/users.h"

#include <fmt/core.h>
#include <mntent.h>

#include <fstream>
#include <limits>
#include <memory>

#include "tools/devices/module.h"
#include "tools/devices/sysfs.h"

namespace mssdfs::devices {
namespace {

namespace fs = std::filesystem;

std::string MountPointOf(const std::string& node) {
  const std::unique_ptr<FILE, int (*)(FILE*)> table(setmntent("/proc/self/mounts", "re"),
                                                    endmntent);
  while (const mntent* mount = table != nullptr ? getmntent(table.get()) : nullptr) {
    if (std::string_view(mount->mnt_fsname).starts_with("/dev/") &&
        IsSameBlockDevice(mount->mnt_fsname, node)) {
      return mount->mnt_dir;
    }
  }
  return "";
}

bool IsSwap(const std::string& node) {
  std::ifstream table("/proc/swaps");
  for (std::string name; table >> name;) {
    if (IsSameBlockDevice(name, node)) return true;
    table.ignore(std::numeric_limits<std::streamsize>::max(), '\n');
  }
  return false;
}

std::string DescribeOwnUse(const std::string& node) {
  const std::optional<Pair> pair = AttachedPair();
  if (pair && (IsSameBlockDevice(pair->memory, node) || IsSameBlockDevice(pair->block, node))) {
    return fmt::format("attached as {}", kMemoryNode);
  }
  if (const std::string place = MountPointOf(node); !place.empty()) return "mounted at " + place;
  if (IsSwap(node)) return "in use as swap";
  const std::vector<fs::path> holders = Entries(DirectoryOfBlockDevice(node) / "holders");
  return holders.empty() ? "" : "part of /dev/" + holders.front().filename().string();
}

}  // namespace

std::string DescribeUse(const std::string& node) {
  const fs::path directory = DirectoryOfBlockDevice(node);
  if (directory.empty()) return "";
  if (std::string use = DescribeOwnUse(node); !use.empty()) return use;
  for (const fs::path& entry : Entries(directory)) {
    if (ReadAttribute(entry / "partition").empty()) continue;
    const std::string partition = "/dev" / entry.filename();
    const std::string use = DescribeOwnUse(partition);
    if (!use.empty()) return fmt::format("{}, through {}", use, partition);
  }
  return "";
}

}  // namespace mssdfs::devices
