#ifndef MSSDFS_TOOLS_MOUNT_REMOUNT_H_
#define MSSDFS_TOOLS_MOUNT_REMOUNT_H_

#include <string>

namespace mssdfs::fuse {

// Gives the mount at a directory these flags of mount(2). Failures are thrown.
void Remount(const std::string& directory, unsigned long flags);

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_REMOUNT_H_
