#ifndef MSSDFS_TOOLS_COMMON_SCRATCH_VOLUME_H_
#define MSSDFS_TOOLS_COMMON_SCRATCH_VOLUME_H_

#include <ulibfs/ulibfs.h>

#include <cstdint>
#include <string>

#include "tools/common/interrupt.h"

namespace mssdfs {

// A freshly formatted volume that is removed with this object, or at SIGINT or SIGTERM.
//
// Its directory and block zone are on the disk, in TMPDIR or else /var/tmp. Its memory zone is a
// memfd, which needs no room in /dev/shm and cannot outlive the process. Other processes of the
// same user, such as QEMU, reach it through the `memory` link.
class ScratchVolume {
 public:
  // Throws Failure, also when the machine lacks the memory or the disk space.
  ScratchVolume(uint64_t memory_zone_bytes, uint64_t block_zone_bytes,
                uint32_t mode = ULIBFS_MODE_SYNC);
  ScratchVolume(const ScratchVolume&) = delete;
  ScratchVolume& operator=(const ScratchVolume&) = delete;
  ~ScratchVolume();

  // A VOL: the directory that holds `memory` and `block`.
  const std::string& path() const { return directory_.path(); }

 private:
  DirectoryRemover directory_;
  int memory_fd_ = -1;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_SCRATCH_VOLUME_H_
