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
#include "ulibfs/space/flash_holds.h"

namespace mssdfs {

inline constexpr Error kBlockZoneFull{ENOSPC, "the block zone is full"};

// Hands out the block zone in 4 KiB pages. A writer first holds pages, which is volatile, and takes
// them in the transaction that maps them, so a crash in between leaks nothing. A section's lock
// guards the holds in it as well as its bitmap, since a search must see both at one moment. The
// counts are exact under all the locks, which a search takes only once free pages are scarce.
//
// Flash is written out of place, so some pages are spare: only a writer who frees as many as it
// takes can have them, and a full zone can still be overwritten.
//
// A page is free if it is neither taken, by the live files, nor frozen, by a snapshot.
class FlashAllocator {
 public:
  static constexpr uint64_t kPagesPerWord = 64;

  // Zeros are ready for use.
  struct Shared {
    struct alignas(kLineBytes) Group {
      // How far its threads' searches have come from the start of its first section.
      std::atomic<uint32_t> cursor;
      std::atomic<uint64_t> freed_pages;  // of its sections, and not yet discarded
      // The stretch in which a page of checksums may have lost its last use, as two 32-bit ends.
      std::atomic<uint64_t> freed_stretch;
    };

    // A word to a line, or else the sections of a small zone would share one.
    struct alignas(kLineBytes) FreedRegions {
      std::atomic<uint64_t> bits;
    };

    std::array<Group, kMaxGroups> groups;
    // The zone in equal regions, with a bit for each that has pages to discard.
    std::array<FreedRegions, 1024> freed_regions;
    std::atomic<bool> worth_discarding;
    std::atomic<uint64_t> scattered_pages;
    // The word of the bitmap at which the next distant search for a large run starts.
    alignas(kLineBytes) std::atomic<uint32_t> scout;
    FlashHolds holds;
  };

  FlashAllocator(const MemoryZone& memory, const Layout& layout, Mode mode, Shared& shared)
      : memory_(memory),
        layout_(layout),
        bitmap_(layout.FlashBits()),
        mode_(mode),
        first_bytes_(layout.flash_pages * kPageBytes),
        shared_(shared) {}
  FlashAllocator(const FlashAllocator&) = delete;
  FlashAllocator& operator=(const FlashAllocator&) = delete;

  // From here on the zone's size is the stored superblock's, which any process may raise. No other
  // thread may be using this object.
  Status FollowGrowth();

  // For a volume without groups.
  Status Format(Transaction& transaction) const;
  // Stages the counts that a volume with this layout has.
  Status Divide(Transaction& transaction, const Layout& divided) const;

  // Stages the counts of pages that the zone gains. The transaction has all the locks.
  Status AddPages(Transaction& transaction, Interval gained) const;
  Status LockAll(Transaction& transaction) const;

  // Finds `pages` free pages. `covered` of them cost nothing: they replace others, or fallocate has
  // set them aside. The holder lets go after the commit that takes them, and before its unlock.
  //
  // EAGAIN means that there are enough, but that other holds hide some for now.
  Result<FlashHold*> HoldPages(Transaction& transaction, ClientId client, uint32_t pages,
                               uint32_t covered, std::vector<FlashExtent>& extents);
  // Keeps others from pages of the caller's file, once it has freed them.
  Result<FlashHold*> HoldExtent(ClientId client, FlashExtent extent) {
    return shared_.holds.Add(0, client, 1, Interval::Of(Raw(extent.first), extent.pages));
  }
  // Holds the next stretch where pages have been freed, and lists its free runs. Null if none.
  Result<FlashHold*> HoldFreed(Transaction& transaction, ClientId client,
                               std::vector<FlashExtent>& extents);
  // Holds a stretch that starts at `from` and has at most `most` free pages, and lists their runs.
  // It is for a caller who frees as many as it takes.
  Result<FlashHold*> HoldRuns(Transaction& transaction, ClientId client, uint64_t from,
                              uint64_t most, std::vector<FlashExtent>& extents);
  void LetGoAll(ClientId dead) { shared_.holds.LetGoAll(dead); }

  Status Take(Transaction& transaction, FlashExtent extent) const;
  // Gives taken pages one more owner. Each owner frees them.
  Status Share(Transaction& transaction, FlashExtent extent) const;
  Status Free(Transaction& transaction, FlashExtent extent) const;
  // Frees the pages of checksums that are for free flash alone. It commits.
  Status DropIdleChecksums(const JournalSet& journals) const;
  // Takes the locks of all the checksums that share a page with this one's.
  Status LockChecksums(Transaction& transaction, FlashPage page) const;
  // Stages one word of the frozen bitmap, as `(old & kept) | added`.
  Status SetFrozen(Transaction& transaction, uint64_t word, uint64_t kept, uint64_t added) const;
  // Sets an inode's credit. Fails with ENOSPC if a rise cannot be covered.
  Status SetCredit(Transaction& transaction, InodeNumber inode, uint64_t credit) const;
  // Raises it as far towards `wanted` as can be covered. The transaction has taken `own`'s pages.
  Status RaiseCredit(Transaction& transaction, InodeNumber inode, uint64_t wanted,
                     const FlashHold* own) const;
  // Changes it with no check, as by pages that the same transaction frees. A fall wraps round.
  static Status AddCredit(Transaction& transaction, InodeNumber inode, uint64_t pages);

  static Result<uint64_t> CreditedPages(const Transaction& transaction) {
    return TRY(transaction.Load<FlashHeader>(kFlashHeaderAddress)).credited_pages;
  }

  // The rest need no lock.
  // Of the zone. It may rise at any time that the caller has no section's lock.
  uint64_t zone_pages() const {
    return std::clamp(Snapshot(*zone_bytes_), kMinBlockZoneBytes, kMaxBlockZoneBytes) / kPageBytes;
  }
  // Free, and neither held, set aside nor spare.
  Result<uint64_t> AvailablePages() const;
  Result<uint64_t> FreePages() const;
  // Free, and not set aside.
  Result<uint64_t> UncreditedPages() const { return PagesBeyond(0); }
  // Free, and neither set aside nor spare.
  Result<uint64_t> UnclaimedPages() const { return PagesBeyond(SparePages()); }
  // The same, but for the spare pages that nothing on flash could use yet.
  Result<uint64_t> UnneededPages() const {
    return PagesBeyond(
        std::min(SparePages(), SubtractOrZero(zone_pages() - 1, TRY(UncreditedPages()))));
  }
  uint64_t PagesToDiscard() const;
  bool worth_discarding() const { return shared_.worth_discarding.load(std::memory_order_relaxed); }
  // Counts the pages of blocks that have had to take small pieces, until compaction sees to them.
  uint64_t scattered_pages() const {
    return shared_.scattered_pages.load(std::memory_order_relaxed);
  }
  void NoteScattered(uint64_t pages) const { shared_.scattered_pages += pages; }
  void ForgetScattered(uint64_t pages) const { shared_.scattered_pages -= pages; }
  // A bit for each of a word's pages that is not free.
  Result<uint64_t> TakenBits(uint64_t word) const {
    return TRY(memory_.LoadOrZero<uint64_t>(bitmap_.WordAddress(word * kPagesPerWord))) |
           TRY(FrozenBits(word));
  }
  Result<bool> IsFrozen(FlashPage page) const {
    return (TRY(FrozenBits(Raw(page) / kPagesPerWord)) >> Raw(page) % kPagesPerWord & 1) != 0;
  }
  Result<bool> IsShared(FlashPage page) const;
  // Whether its owner's Free would make the page free.
  Result<bool> HasOneOwner(FlashPage page) const { return TRY(CountWithOneOwner({page, 1})) != 0; }
  Result<uint64_t> CountWithOneOwner(FlashExtent extent) const;
  bool InRange(FlashExtent extent) const {
    return extent.first != FlashPage::kNone &&
           Raw(extent.first) + uint64_t{extent.pages} <= zone_pages();
  }
  // For fsck and snapshots alone.
  const Bitmap& raw_bitmap() const { return bitmap_; }

 private:
  Result<uint64_t> FrozenBits(uint64_t word) const {
    if (!layout_.has_groups) return uint64_t{0};
    return memory_.LoadOrZero<uint64_t>(frozen_.WordAddress(word * kPagesPerWord));
  }
  Result<uint64_t> CountFrozen(Interval pages) const;
  // Takes one owner from those of the pages that have several. They lie within one word. Returns a
  // bit for each of the others.
  Result<uint64_t> DropShares(Transaction& transaction, Interval pages) const;
  uint64_t SparePages() const;
  // Free, less those set aside and `spare` more.
  Result<uint64_t> PagesBeyond(uint64_t spare) const;
  // `source` is a Transaction, or the MemoryZone for what has been committed.
  template <typename Source>
  Result<uint64_t> CountFree(const Source& source) const;
  template <typename Source>
  Result<uint64_t> Available(const Source& source, const FlashHold* ignored) const;
  // The part of `pages` that lies in the same section as the first.
  Interval FirstSection(Interval pages) const {
    return pages.Within({0, AlignUp(pages.begin + 1, layout_.section_pages)});
  }
  MetadataLock& LockOf(const Transaction& transaction, uint64_t page) const {
    return transaction.locks().sections[layout_.GroupOfFlash(page)];
  }
  Status Mark(Transaction& transaction, Interval pages, Bit taken) const;
  // Whether no page of flash is taken among those that one page of checksums is for.
  Result<bool> IsIdle(uint64_t first) const;
  void NoteFreed(FlashExtent extent) const;
  // The first run of at most `most` pages that are free and not held. If it is empty, the search
  // goes on from its end.
  Result<Interval> NextFreeRun(Interval within, uint64_t most) const;
  uint64_t RegionPages(uint64_t zone) const;
  // Gathers runs of at least `shortest` pages within `distance` of `from`, in the sections that are
  // not busy. Returns whether there were enough.
  Result<bool> Gather(Transaction& transaction, uint64_t from, uint32_t pages, uint32_t shortest,
                      uint64_t distance, std::vector<FlashExtent>& extents) const;
  // Looks at a bounded part of the bitmap for a word of free pages. Returns its first, or 0.
  Result<uint64_t> Scout() const;
  // Gather, from the cursor of the thread's group.
  Result<bool> Search(Transaction& transaction, uint32_t pages, uint64_t available,
                      std::vector<FlashExtent>& extents) const;

  const MemoryZone& memory_;
  const Layout layout_;
  const Bitmap bitmap_;
  const Bitmap frozen_{kFrozenBits};
  const Mode mode_;
  const uint64_t first_bytes_;
  const uint64_t* zone_bytes_ = &first_bytes_;
  Shared& shared_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_FLASH_ALLOCATOR_H_
