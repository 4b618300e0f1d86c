#ifndef ULIBFS_SPACE_FLASH_ALLOCATOR_H_
#define ULIBFS_SPACE_FLASH_ALLOCATOR_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <vector>

#include "ulibfs/device/block_zone.h"
#include "ulibfs/device/neighbours.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/space/bitmap.h"

namespace mssdfs {

inline constexpr Error kBlockZoneFull{ENOSPC, "the block zone is full"};

// Hands out the block zone in 4 KiB pages. A writer first holds pages, which is volatile, and takes
// them in the transaction that maps them, so a crash in between leaks nothing. It runs under
// the metadata lock.
class FlashAllocator {
 public:
  // Keeps other searches out of a stretch of the zone, which may wrap round.
  struct Hold {
    uint32_t pages;  // 0: this entry is unused
    ClientId client;
    uint32_t first;
    uint32_t stretch;
  };
  struct Shared {
    uint32_t cursor;
    uint32_t hold_limit;
    std::array<Hold, 1024> holds;
    // The zone in equal regions, with a bit for each that has pages to discard.
    std::array<uint64_t, 1024> freed_regions;
    std::atomic<uint64_t> freed_pages;
  };

  FlashAllocator(const MemoryZone& memory, const Layout& layout, Shared& shared)
      : memory_(memory),
        bitmap_(layout.flash_bitmap),
        pages_(layout.flash_pages),
        shared_(shared) {}

  Status Format(Transaction& transaction) const;

  // Finds `pages` free pages. Up to `credit` of them may come from what fallocate set aside.
  // EAGAIN means that there are enough, but that other holds hide some for now.
  Result<Hold*> HoldPages(const Transaction& transaction, ClientId client, uint32_t pages,
                          uint32_t credit, std::vector<FlashExtent>& extents);
  static void LetGo(const Transaction& /*locked*/, Hold* hold) { hold->pages = 0; }
  // For a holder that takes its pages over several transactions.
  static void NoteTaken(const Transaction& /*locked*/, Hold* hold, uint32_t pages) {
    hold->pages = hold->pages > pages ? hold->pages - pages : 1;
  }
  // Holds the next stretch where pages have been freed, and lists its free runs. Null if none.
  Result<Hold*> HoldFreed(const Transaction& locked, ClientId client,
                          std::vector<FlashExtent>& extents);
  void LetGoAll(const Transaction& locked, ClientId client);

  Status Take(Transaction& transaction, FlashExtent extent) const;
  Status Free(Transaction& transaction, FlashExtent extent) const;
  // Sets an inode's credit. Fails with ENOSPC if a rise cannot be covered.
  Status SetCredit(Transaction& transaction, InodeNumber inode, uint64_t credit) const;

  // Free, and neither held nor set aside.
  Result<uint64_t> AvailablePages(const Transaction& transaction) const;
  // The rest need no lock.
  // Free, and not set aside.
  Result<uint64_t> UnclaimedPages() const;
  uint64_t pages_to_discard() const { return shared_.freed_pages.load(std::memory_order_relaxed); }
  bool InRange(FlashExtent extent) const {
    return extent.first != FlashPage::kNone && Raw(extent.first) + uint64_t{extent.pages} <= pages_;
  }
  const Bitmap& bitmap() const { return bitmap_; }

 private:
  Status Mark(Transaction& transaction, FlashExtent extent, bool taken) const;
  Interval FirstUnheld(Interval run) const;
  Result<Hold*> AddHold(Hold hold);
  uint64_t region_pages() const;
  // Gathers runs of at least `shortest` pages within `distance` of the cursor. Returns the stretch
  // that they span, or 0 if there are too few.
  Result<uint64_t> Gather(uint32_t pages, uint32_t shortest, uint64_t distance,
                          std::vector<FlashExtent>& extents) const;

  const MemoryZone& memory_;
  const Bitmap bitmap_;
  const uint64_t pages_;
  Shared& shared_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_FLASH_ALLOCATOR_H_
