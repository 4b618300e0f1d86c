// The files by which a full volume is known, and what it must still allow after recovery.
#ifndef MSSDFS_TOOLS_CRASHTEST_MODEL_FULL_VOLUME_H_
#define MSSDFS_TOOLS_CRASHTEST_MODEL_FULL_VOLUME_H_

#include "tools/crashtest/model/driver.h"

namespace mssdfs::crashtest {

// An empty file, for which fallocate has set these bytes aside on flash.
inline constexpr const char* kSetAsidePath = "/full/set-aside";
inline constexpr uint64_t kSetAsideBytes = 80 * kKiB;
// The file that has taken most of the space.
inline constexpr const char* kBallastPath = "/full/ballast";

// If the volume has those files, what was set aside can still be written, and deleting then makes
// room. Any other volume is left as it is.
inline void ProbeFullVolume(Driver& driver) {
  if (!driver.model().tree().names.contains(kBallastPath)) return;
  driver.Do({Open(1, kSetAsidePath), Write(1, 0, kSetAsideBytes), Close(1), Unlink(kBallastPath)});
}

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_MODEL_FULL_VOLUME_H_
