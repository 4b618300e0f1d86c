#include "tools/mount/mount_table.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <fstream>
#include <sstream>

namespace mssdfs::fuse {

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
  const std::string wanted = fmt::format("{}:{}", major(device_), minor(device_));
  std::ifstream table("/proc/self/mountinfo");
  if (!table || device_ == 0) return true;
  for (std::string line; std::getline(table, line);) {
    std::string device;
    if (std::istringstream(line) >> device >> device >> device && device == wanted) return true;
  }
  return false;
}

UniqueFd MountTableWatch::OpenRoot() const {
  UniqueFd root(open(directory_.c_str(), O_PATH | O_CLOEXEC));
  return root.valid() && DeviceOf(root.get(), "") == device_ ? std::move(root) : UniqueFd();
}

}  // namespace mssdfs::fuse
