#ifndef ULIBFS_SPACE_UPGRADE_H_
#define ULIBFS_SPACE_UPGRADE_H_

#include "ulibfs/device/device.h"
#include "ulibfs/format/superblock.h"
#include "ulibfs/space/growth/growth.h"

namespace mssdfs {

// Turning on the format's features, on a device that nobody else is using.
//
// The label is the commit point, since a sector is written whole, and the first release refuses a
// volume by its label alone. Before it the volume is as it was. After it, whoever next opens the
// volume finishes the work, for which there is known to be room.

// Returns false if the volume has every feature already. After ENOSPC it is unchanged, but for the
// replay of its logs. The zones grow to `sizes` in the same step, which gives a full volume room.
Result<bool> UpgradeDevice(Device& device, ZoneSizes sizes = {});

// Does nothing unless an upgrade has been committed and cut short. A growth that goes with it is
// left for FinishGrowth.
Status FinishUpgrade(Device& device);

// Gives the memory zone what `target` has and version 1 has not, but for the superblock. It is all
// or nothing, and may be repeated.
Status AddFeatures(Device& device, const Superblock& target);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_UPGRADE_H_
