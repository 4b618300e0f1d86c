// Carries a volume whose memory zone is on tmpfs across a reboot.
#ifndef MSSDFS_TOOLS_VOLUME_SHUTDOWN_SNAPSHOT_H_
#define MSSDFS_TOOLS_VOLUME_SHUTDOWN_SNAPSHOT_H_

#include <chrono>
#include <string>

#include "ulibfs/base/result.h"

namespace mssdfs {

// Both return what they have done, in words.

// Takes a snapshot, marks it as the whole volume, and deletes the one that had the mark. If the
// volume is still in use after `patience`, it takes a snapshot without the mark, and fails.
Result<std::string> SaveForShutdown(const std::string& volume, std::chrono::seconds patience);

// Rebuilds a lost memory zone from the marked snapshot, if no writer has mounted it since.
Result<std::string> RestoreAtBoot(const std::string& volume);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VOLUME_SHUTDOWN_SNAPSHOT_H_
