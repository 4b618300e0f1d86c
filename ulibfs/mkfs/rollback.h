#ifndef ULIBFS_MKFS_ROLLBACK_H_
#define ULIBFS_MKFS_ROLLBACK_H_

#include <string>
#include <string_view>

#include "ulibfs/device/device.h"
#include "ulibfs/format/snapshots.h"

namespace mssdfs {

// RollBack for a VOL. It makes the memory zone's image anew if that is missing or too short.
Status RollBackVolume(const std::string& volume, std::string_view name);
// The same for a block zone that the caller has to itself. A new image gets the owner, group and
// mode that `mark` has, or with none those of the block zone.
Status RollBackVolume(Device& device, std::string_view name, const ShutdownMark* mark);

}  // namespace mssdfs

#endif  // ULIBFS_MKFS_ROLLBACK_H_
