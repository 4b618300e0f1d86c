#ifndef ULIBFS_CHECK_SCRUB_SNAPSHOT_SEARCH_H_
#define ULIBFS_CHECK_SCRUB_SNAPSHOT_SEARCH_H_

#include <array>
#include <span>

#include "ulibfs/device/block/block_zone.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {

// A page whose checksum is known, and whose bytes are not.
struct LostPage {
  InodeNumber inode;  // kNone for metadata
  uint64_t place;     // the page of the file, or else of the virtual space
  uint32_t checksum;
  bool found = false;
  std::array<std::byte, kPageBytes> bytes = {};
};

// Looks at the same places in each snapshot, for bytes that have those checksums. It needs no
// lock, and passes over whatever it cannot read.
void SearchSnapshots(BlockZone& block, std::span<LostPage> pages);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_SCRUB_SNAPSHOT_SEARCH_H_
