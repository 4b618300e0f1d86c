#ifndef ULIBFS_DATA_SNAPSHOTS_CAPTURE_H_
#define ULIBFS_DATA_SNAPSHOTS_CAPTURE_H_

#include <vector>

#include "ulibfs/data/write_back/write_back.h"

namespace mssdfs {

// A copy of all that had memory at one instant, but for the logs.
struct Capture {
  const std::byte* page(size_t index) const { return contents.data() + index * kPageBytes; }

  int64_t time = 0;
  std::vector<VirtualAddress> addresses;  // in order
  Mapping contents;
};

// Moves most of the memory zone to flash, while others go on. It then stops them for a moment, to
// copy the rest and freeze the flash. The caller has no lock but the one on the snapshots, and has
// made a refreeze due.
Status CaptureVolume(Storage& storage, Files& files, WriteBack& write_back, Capture& capture);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_SNAPSHOTS_CAPTURE_H_
