#ifndef ULIBFS_CHECK_REPAIR_LOST_LABEL_H_
#define ULIBFS_CHECK_REPAIR_LOST_LABEL_H_

#include "ulibfs/device/device.h"

namespace mssdfs {

// Blanks a first page of the block zone that is no label, so that a repair writes a new one. It
// does so only if other pages there have this volume's checksums, and returns whether it has.
Result<bool> EraseLostLabel(Device& device);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_REPAIR_LOST_LABEL_H_
