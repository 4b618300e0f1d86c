#ifndef ULIBFS_DATA_WATERMARKS_H_
#define ULIBFS_DATA_WATERMARKS_H_

#include "ulibfs/device/memory_zone.h"

namespace mssdfs {

// Levels of free memory, in bytes, from the lowest up.
struct Watermarks {
  explicit Watermarks(const MemoryZone& memory) : zone(memory.bytes()) {}

  // Left to metadata alone, which may take the zone's last page.
  uint64_t metadata() const { return AlignUp(zone / 20, kPageBytes); }
  // Whole pages of data stop here. The rest is for partial ones, which cost a read on flash.
  uint64_t whole_pages() const { return metadata() + zone / 200; }
  // Below this a call helps write-back before it goes on, and nothing is reserved ahead.
  uint64_t throttle() const { return zone / 16; }
  // Write-back starts below the first, and stops at the second.
  uint64_t low() const { return zone / 10; }
  uint64_t high() const { return zone / 20 * 3; }
  // Above this the zone is not under pressure. Only then may a view pin a file's memory.
  uint64_t roomy() const { return zone / 5; }

  const uint64_t zone;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WATERMARKS_H_
