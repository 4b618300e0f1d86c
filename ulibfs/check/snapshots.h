#ifndef ULIBFS_CHECK_SNAPSHOTS_H_
#define ULIBFS_CHECK_SNAPSHOTS_H_

#include <string_view>

#include "ulibfs/check/check.h"

namespace mssdfs {

// Checks one snapshot as the volume that it shows. Nothing can mend one.
Result<Problems> CheckSnapshot(BlockZone& block, std::string_view name);
// The same for all. Each problem names its snapshot.
Result<Problems> CheckSnapshots(BlockZone& block);
// If the list of snapshots is damaged, gives them all up and returns true. A repair then frees
// them.
Result<bool> DropUnlistableSnapshots(BlockZone& block);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_SNAPSHOTS_H_
