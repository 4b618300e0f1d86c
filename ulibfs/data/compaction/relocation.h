#ifndef ULIBFS_DATA_COMPACTION_RELOCATION_H_
#define ULIBFS_DATA_COMPACTION_RELOCATION_H_

#include <array>
#include <bit>
#include <span>

#include "ulibfs/data/files.h"

namespace mssdfs {

// Some pages of one block, which are to lie in a row elsewhere on flash.
struct Relocation {
  uint32_t pages() const { return std::popcount(mask); }

  InodeNumber inode;
  uint64_t block;
  uint32_t mask;                               // a bit for each of those pages
  std::array<FlashPage, kPagesPerBlock> from;  // where the block's pages were seen
  FlashPage to = FlashPage::kNone;
};

// Copies the pages in one transfer, and then commits each file's under its lock. One whose pages
// have changed meanwhile, or cannot be read, is left out. The caller holds the new places, and no
// inode's lock. Returns how many pages have moved.
Result<uint64_t> Relocate(Storage& storage, Files& files, std::span<const Relocation> relocations);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_COMPACTION_RELOCATION_H_
