#ifndef ULIBFS_ENGINE_UNSAFE_SHUTDOWNS_H_
#define ULIBFS_ENGINE_UNSAFE_SHUTDOWNS_H_

#include "ulibfs/device/device.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {

// For the first mount, before it stamps the volume as mounted. It saves the device's count of
// unsafe shutdowns. If that has moved while the volume was in use, a scrub is due.
Status NoteUnsafeShutdowns(Device& device, const Superblock& superblock);

bool IsScrubDue(const MemoryZone& memory);

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_UNSAFE_SHUTDOWNS_H_
