#ifndef ULIBFS_CHECK_UPGRADE_VOLUME_H_
#define ULIBFS_CHECK_UPGRADE_VOLUME_H_

#include <string>

#include "ulibfs/base/result.h"
#include "ulibfs/space/growth/growth.h"

namespace mssdfs {

// Turns on the format's newer features, on a volume that is not in use and passes fsck. Returns
// false if it has them all already. See UpgradeDevice for `sizes`.
Result<bool> UpgradeVolume(const std::string& volume, ZoneSizes sizes = {});

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_UPGRADE_VOLUME_H_
