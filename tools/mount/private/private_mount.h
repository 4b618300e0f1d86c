#ifndef MSSDFS_TOOLS_MOUNT_PRIVATE_PRIVATE_MOUNT_H_
#define MSSDFS_TOOLS_MOUNT_PRIVATE_PRIVATE_MOUNT_H_

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "tools/mount/private/mount_point.h"
#include "ulibfs/volume/mount_link.h"

namespace mssdfs::fuse {

class Session;

// A FUSE mount that only one child and its descendants see. The child makes it, in namespaces of
// its own, and this process serves it from outside them. It needs no root.
class PrivateMount {
 public:
  // What the child learns.
  struct Made {
    mount_link::Address address;
    dev_t device;
    bool confined;        // it is in a user namespace
    bool covered_parent;  // see MountPoint
  };

  // `source` is the volume's path.
  PrivateMount(Volume& volume, std::string source, std::string directory);
  ~PrivateMount();

  // For a new child. If this returns nothing, the child must end.
  std::optional<Made> MountInChild();
  // For the parent, after the fork. Returns why there is no mount, or nothing once it is served.
  std::string Serve();
  mount_link::Address address() const;
  // Once the child's descendants have ended, this waits for any other process that uses the mount.
  // It calls lingering() first if there is one.
  void Finish(const std::function<void()>& lingering);

 private:
  // Returns the mounted /dev/fuse. Failures are thrown.
  UniqueFd Mount(bool confined) const;

  Volume& volume_;
  const std::string source_;
  const std::string directory_;
  const bool read_only_;
  MountPoint point_;
  UniqueFd parent_end_;
  UniqueFd child_end_;
  std::mutex mutex_;  // guards the next
  UniqueFd root_;
  std::unique_ptr<Session> session_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_PRIVATE_PRIVATE_MOUNT_H_
