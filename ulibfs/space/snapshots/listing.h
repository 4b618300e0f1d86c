#ifndef ULIBFS_SPACE_SNAPSHOTS_LISTING_H_
#define ULIBFS_SPACE_SNAPSHOTS_LISTING_H_

#include <vector>

#include "ulibfs/device/device.h"
#include "ulibfs/ulibfs.h"

namespace mssdfs {

// From the oldest on. See CountOwnPages for `live`. It needs no lock.
Result<std::vector<ulibfs_snapshot_info>> ListSnapshots(BlockZone& block, const MemoryZone* live);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SNAPSHOTS_LISTING_H_
