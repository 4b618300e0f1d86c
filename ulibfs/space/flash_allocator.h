#ifndef ULIBFS_SPACE_FLASH_ALLOCATOR_H_
#define ULIBFS_SPACE_FLASH_ALLOCATOR_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <vector>

#include "ulibfs/device/block/block_zone.h"
#include "ulibfs/device/neighbours.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/space/bitmap.h"

namespace mssdfs {

inline constexpr Error kBlockZoneFull{ENOSPC, "the block zone is full"};
// It passes, once those writers have finished or have been found dead.
inline constexpr Error kFlashHeld{ENOSPC, "other writers hold the free flash"};

// Hands out the block zone in 4 KiB pages. A writer first holds pages, which is volatile, and takes
// them in the transaction that maps them, so a crash in between leaks nothing. The metadata
// lock guards the holds as well as the bitmap, since a search must see both at one moment.
//
// Flash is written out of place, so some pages are spare: only a writer who frees as many as it
// takes can have them, and a full zone can still be overwritten.
class FlashAllocator {
 public:
  // Keeps other searches out of a stretch of the zone, which may wrap round.
  struct Hold {
    uint32_t pages;  // what it costs of the available ones, and at least 1; 0 if unused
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

  FlashAllocator(const MemoryZone& memory, const Layout& layout, Mode mode, Shared& shared)
      : memory_(memory),
        bitmap_(layout.flash_bitmap),
        pages_(layout.flash_pages),
        spare_pages_(SparePages(pages_, mode)),
        shared_(shared) {}

  Status Format(Transaction& transaction) const;

  // Finds `pages` free pages. `covered` of them cost nothing: they replace others, or fallocate has
  // set them aside.
  //
  // EAGAIN means that there are enough, but that other holds hide some for now.
  Result<Hold*> HoldPages(const Transaction& transaction, ClientId client, uint32_t pages,
                          uint32_t covered, std::vector<FlashExtent>& extents);
  // Keeps others from pages that are in use, once they have been freed.
  Result<Hold*> HoldExtent(const Transaction& /*locked*/, ClientId client, FlashExtent extent) {
    return AddHold({1, client, Raw(extent.first), extent.pages});
  }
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
  // Changes it with no check, as by pages that the same transaction frees. A fall wraps round.
  static Status AddCredit(Transaction& transaction, InodeNumber inode, uint64_t pages);

  static Result<uint64_t> CreditedPages(const Transaction& transaction) {
    return TRY(transaction.Load<FlashHeader>(kFlashHeaderAddress)).credited_pages;
  }
  // Free, and neither held, set aside nor spare.
  Result<uint64_t> AvailablePages(const Transaction& transaction) const;
  // The rest need no lock.
  Result<uint64_t> FreePages() const;
  // Free, and not set aside.
  Result<uint64_t> UncreditedPages() const { return PagesBeyond(0); }
  // Free, and neither set aside nor spare.
  Result<uint64_t> UnclaimedPages() const { return PagesBeyond(spare_pages_); }
  // The same, but for the spare pages that nothing on flash could use yet.
  Result<uint64_t> UnneededPages() const {
    return PagesBeyond(std::min(spare_pages_, SubtractOrZero(pages_ - 1, TRY(UncreditedPages()))));
  }
  uint64_t pages_to_discard() const { return shared_.freed_pages.load(std::memory_order_relaxed); }
  bool InRange(FlashExtent extent) const {
    return extent.first != FlashPage::kNone && Raw(extent.first) + uint64_t{extent.pages} <= pages_;
  }
  // For fsck alone.
  const Bitmap& raw_bitmap() const { return bitmap_; }

 private:
  static uint64_t SparePages(uint64_t pages, Mode mode);
  // Free, less those set aside and `spare` more.
  Result<uint64_t> PagesBeyond(uint64_t spare) const;
  Status Mark(Transaction& transaction, FlashExtent extent, Bit taken) const;
  // The first run of at most `most` pages that are free and not held. If it is empty, the search
  // goes on from its end.
  Result<Interval> NextFreeRun(Interval within, uint64_t most) const;
  Result<Hold*> AddHold(Hold hold);
  uint64_t region_pages() const;
  // Gathers runs of at least `shortest` pages within `distance` of the cursor. Returns the stretch
  // that they span, or 0 if there are too few.
  Result<uint64_t> Gather(uint32_t pages, uint32_t shortest, uint64_t distance,
                          std::vector<FlashExtent>& extents) const;

  const MemoryZone& memory_;
  const Bitmap bitmap_;
  const uint64_t pages_;
  const uint64_t spare_pages_;
  Shared& shared_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_FLASH_ALLOCATOR_H_
