#ifndef ULIBFS_PRELOAD_MOUNT_FINDINGS_H_
#define ULIBFS_PRELOAD_MOUNT_FINDINGS_H_

#include "ulibfs/preload/patch/patcher.h"

namespace mssdfs::preload {

// Acts on what the patcher has found in a program, or in a library that it has loaded since. With a
// FUSE mount the process steps aside. Without one it is told, and ends if it could write to the
// host.
enum class Moment { kStart, kLater };
void ActOn(const Finding& finding, Moment moment);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_MOUNT_FINDINGS_H_
