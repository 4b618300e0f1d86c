#ifndef ULIBFS_API_SCRUB_H_
#define ULIBFS_API_SCRUB_H_

#include "ulibfs/base/result.h"
#include "ulibfs/check/upgrade_volume.h"

namespace mssdfs {

// UpgradeVolume, and then a scrub, which gives the data that is there its checksums.
Result<bool> UpgradeAndProtect(const char* volume, ZoneSizes sizes = {});

}  // namespace mssdfs

#endif  // ULIBFS_API_SCRUB_H_
