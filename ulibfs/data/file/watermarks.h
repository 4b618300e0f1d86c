#ifndef ULIBFS_DATA_FILE_WATERMARKS_H_
#define ULIBFS_DATA_FILE_WATERMARKS_H_

#include "ulibfs/space/storage.h"

namespace mssdfs {

// Levels of free memory, in bytes, from the lowest up. All lie above the MemoryReserve, as it is at
// one moment.
struct Watermarks {
  explicit Watermarks(const Storage& storage)
      : zone(storage.memory.bytes()), reserve(storage.reserve.bytes()) {}

  // Left to metadata alone.
  uint64_t metadata() const { return reserve + AlignUp(zone / 20, kPageBytes); }
  // Whole pages of data stop here. The rest is for partial ones, which cost a read on flash.
  uint64_t whole_pages() const { return metadata() + zone / 200; }
  // Below this a call helps write-back before it goes on, and nothing is reserved ahead.
  uint64_t throttle() const { return reserve + zone / 16; }
  // Write-back starts below the first, and stops at the second.
  uint64_t low() const { return reserve + zone / 10; }
  uint64_t high() const { return reserve + zone / 20 * 3; }
  // Below this fallocate sets flash aside, and not memory.
  uint64_t allocation() const { return reserve + zone / 8; }
  // Above this the zone is not under pressure. Only then may a view pin a file's memory.
  uint64_t roomy() const { return reserve + zone / 5; }

  const uint64_t zone;
  const uint64_t reserve;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_WATERMARKS_H_
