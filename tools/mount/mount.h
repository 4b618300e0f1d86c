#ifndef MSSDFS_TOOLS_MOUNT_MOUNT_H_
#define MSSDFS_TOOLS_MOUNT_MOUNT_H_

#include "tools/mount/mount_settings.h"

namespace mssdfs {

// Mounts a volume and leaves a server behind, or changes the flags of a mount for `remount`.
// It returns an exit status in both processes. The server throws its own failures, and the caller's
// process then only returns kExitFailure.
int MountInBackground(const fuse::MountSettings& settings);

// Whether this is `nofail` with a volume that does not exist, which it then says on standard error.
bool SkipsMissingVolume(const fuse::MountSettings& settings);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_MOUNT_MOUNT_H_
