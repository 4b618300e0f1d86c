#ifndef ULIBFS_SPACE_SNAPSHOTS_CHAIN_H_
#define ULIBFS_SPACE_SNAPSHOTS_CHAIN_H_

#include <span>
#include <vector>

#include "ulibfs/device/block/block_zone.h"
#include "ulibfs/format/snapshots.h"

namespace mssdfs {

// It is told from a failure of the device by its code.
inline constexpr Error kBadSnapshotPage{EUCLEAN, "a snapshot's page on flash is damaged"};

// Reads pages to consecutive places from `to` on, which is aligned, and checks them. It corrects
// one bit. A pointer to none gives zeros.
Status ReadChecked(BlockZone& block, std::span<const FlashPointer> pointers, std::byte* to);

struct PageChain {
  static Result<PageChain> Read(BlockZone& block, FlashPointer first);

  static uint64_t PagesFor(uint64_t bytes) { return DivideUp(bytes, sizeof(ChainPage::payload)); }
  // Fills `out` with what is to be written to `pages`, and returns the pointer to the first.
  FlashPointer Encode(std::vector<ChainPage>& out) const;

  std::vector<std::byte> bytes;
  std::vector<FlashPage> pages;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SNAPSHOTS_CHAIN_H_
