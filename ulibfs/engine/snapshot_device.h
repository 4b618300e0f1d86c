#ifndef ULIBFS_ENGINE_SNAPSHOT_DEVICE_H_
#define ULIBFS_ENGINE_SNAPSHOT_DEVICE_H_

#include <string_view>

#include "ulibfs/device/device.h"
#include "ulibfs/volume/mount_options.h"

namespace mssdfs {

// Gives a device that shows a snapshot, for Engine::Open with the same options. Its memory zone is
// in the shared segment, so that all who read one snapshot share one copy.
Result<Device> OpenSnapshot(const SnapshotPath& path, const MountOptions& options);
// The same for a block zone that is open already. Its other parts are replaced.
Result<Device> OpenSnapshot(Device device, std::string_view name, const MountOptions& options);

// Adds to the reason why a volume cannot be used what a rollback would do for it, if it has
// snapshots and the fault is its memory zone's.
Error AdviseRollback(const std::string& volume, Error error);

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_SNAPSHOT_DEVICE_H_
