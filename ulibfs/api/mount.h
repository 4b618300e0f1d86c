#ifndef ULIBFS_API_MOUNT_H_
#define ULIBFS_API_MOUNT_H_

#include "ulibfs/volume/volume.h"

namespace mssdfs {

// The one place that tells the two implementations apart. Either argument may be null.
Result<ulibfs_volume*> MountAny(const char* volume, const char* options);

}  // namespace mssdfs

#endif  // ULIBFS_API_MOUNT_H_
