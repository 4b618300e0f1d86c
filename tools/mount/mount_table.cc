#include "tools/mount/mount_table.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <vector>

namespace mssdfs::fuse {

namespace {

// The table has a backslash and three octal digits for a space or the like.
std::string Unescape(std::string text) {
  for (size_t at = 0; (at = text.find('\\', at)) != std::string::npos; at++)
    text.replace(at, 4, 1, static_cast<char>(std::stoi(text.substr(at + 1, 3), nullptr, 8)));
  return text;
}

// Empty if there is no /proc.
std::vector<MountEntry> ReadMountTable() {
  std::vector<MountEntry> entries;
  std::ifstream table("/proc/self/mountinfo");
  for (std::string line; std::getline(table, line);) {
    std::istringstream fields(line);
    std::string skipped;
    MountEntry& entry = entries.emplace_back();
    fields >> skipped >> skipped >> entry.device >> skipped >> entry.directory;
    while (fields >> skipped && skipped != "-") continue;
    fields >> entry.type >> entry.source;
  }
  return entries;
}

std::string DeviceText(dev_t device) { return fmt::format("{}:{}", major(device), minor(device)); }

}  // namespace

std::optional<MountEntry> MountAt(const std::string& directory) {
  const std::string device = DeviceText(DeviceOf(AT_FDCWD, directory.c_str()));
  std::error_code ignored;
  const std::string path = std::filesystem::canonical(directory, ignored);
  for (const MountEntry& entry : ReadMountTable()) {
    if (entry.device == device && Unescape(entry.directory) == path)
      return MountEntry{device, path, entry.type, Unescape(entry.source)};
  }
  return std::nullopt;
}

dev_t DeviceOf(int directory, const char* path) {
  struct statx status = {};
  if (statx(directory, path, AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status) != 0) return 0;
  return makedev(status.stx_dev_major, status.stx_dev_minor);
}

MountTableWatch::MountTableWatch(const std::string& directory)
    : directory_(directory),
      table_(open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC)),
      device_(DeviceOf(AT_FDCWD, directory.c_str())) {}

bool MountTableWatch::StillMounted() const {
  const std::vector<MountEntry> table = ReadMountTable();
  return table.empty() || device_ == 0 ||
         std::ranges::count(table, DeviceText(device_), &MountEntry::device) != 0;
}

UniqueFd MountTableWatch::OpenRoot() const {
  UniqueFd root(open(directory_.c_str(), O_PATH | O_CLOEXEC));
  return root.valid() && DeviceOf(root.get(), "") == device_ ? std::move(root) : UniqueFd();
}

}  // namespace mssdfs::fuse
