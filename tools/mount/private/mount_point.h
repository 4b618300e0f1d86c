#ifndef MSSDFS_TOOLS_MOUNT_PRIVATE_MOUNT_POINT_H_
#define MSSDFS_TOOLS_MOUNT_PRIVATE_MOUNT_POINT_H_

#include <string>

#include "ulibfs/base/unique_fd.h"

namespace mssdfs::fuse {

// A directory to mount on, at a path where the host may have none. If this user can make one, it is
// there, empty, for as long as any command uses it.
class MountPoint {
 public:
  explicit MountPoint(std::string path);
  MountPoint(const MountPoint&) = delete;
  ~MountPoint() { Release(); }

  // In a mount namespace of the caller's own: makes sure that the directory exists. That may cover
  // its parent with a read-only replica. Failures are thrown.
  void Provide() const;
  // Whether it could not be made. One that appears later is not used, since its maker may remove
  // it.
  bool missing() const { return missing_; }
  void Release();

 private:
  const std::string path_;
  UniqueFd lock_;  // on a directory that is to be removed
  bool missing_ = false;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_PRIVATE_MOUNT_POINT_H_
