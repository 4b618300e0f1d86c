#ifndef MSSDFS_TOOLS_MOUNT_MOUNT_TABLE_H_
#define MSSDFS_TOOLS_MOUNT_MOUNT_TABLE_H_

#include <optional>
#include <string>
#include <string_view>

#include "ulibfs/base/unique_fd.h"

namespace mssdfs::fuse {

inline constexpr std::string_view kMountType = "fuse.mssdfs";

struct MountEntry {
  std::string device;  // major:minor
  std::string directory;
  std::string type;
  std::string source;
};

// The mount that is on top at a directory, if that is a mount point. It makes no request of it.
std::optional<MountEntry> MountAt(const std::string& directory);

// Follows a mount's place in this process's namespace.
class MountTableWatch {
 public:
  // For the mount that is on top at `directory`. It makes no request of that.
  explicit MountTableWatch(const std::string& directory);

  // poll reports POLLPRI on it when the table has changed.
  int changed() const { return table_.get(); }
  bool StillMounted() const;
  // Opens the mount's root with O_PATH, unless it has been moved or covered.
  UniqueFd OpenRoot() const;

 private:
  const std::string directory_;
  const UniqueFd table_;
  const dev_t device_;
};

// The device of what a path names, or 0. It makes no request of a FUSE server.
dev_t DeviceOf(int directory, const char* path);

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_MOUNT_TABLE_H_
