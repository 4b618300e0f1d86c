#ifndef ULIBFS_SPACE_PAGING_METADATA_PAGER_H_
#define ULIBFS_SPACE_PAGING_METADATA_PAGER_H_

#include <array>
#include <atomic>
#include <functional>

#include "ulibfs/base/counters.h"
#include "ulibfs/journal/paging.h"
#include "ulibfs/space/flash_allocator.h"
#include "ulibfs/space/paging/page_copies.h"

namespace mssdfs {

// A page is filled here, and then swapped into its place. Recovery frees what it finds here.
inline constexpr VirtualRange kPageInScratch{VirtualAddress{4 * kPageBytes}, kPageBytes};

// Serves the metadata that has been evicted. A reader gets it from its copy on flash. A page comes
// back to the memory zone when it is changed, or if it is read often while the zone has room.
// Evicting is the Evictor's job.
class MetadataPager final : public EvictedPages, public Paging {
 public:
  MetadataPager(MemoryZone& memory, BlockZone& block, const JournalSet& journals,
                const FlashAllocator& flash, const Counters& counters)
      : memory_(memory),
        journals_(journals),
        flash_(flash),
        counters_(counters),
        map_(memory, journals.locks()),
        copies_(block, map_) {}

  const EvictionMap& map() const { return map_; }
  const PageCopies& copies() const { return copies_; }
  void UseCache(CopyCache* cache) { copies_.UseCache(cache); }
  // See Paging::MakeRoom.
  void UseEvictor(std::function<Result<bool>()> make_room) { make_room_ = std::move(make_room); }
  // Until this, reading changes nothing. note_taken() follows each page that a reader brings back.
  void BringBackHotPages(std::function<void()> note_taken) { note_taken_ = std::move(note_taken); }

  // These two require the paging lock, or that the volume has no other user.
  Status BringBack(VirtualAddress page, uint64_t keep_free_bytes) const;
  // Ends an eviction whose thread has died.
  Status EndAbandonedEviction() const;
  // After a power cut, with no other user.
  Status Recover() const;

  Result<bool> Read(VirtualAddress address, void* to, uint64_t bytes) const override;
  Result<VirtualRange> NextEvicted(VirtualRange range) const override;

  Status PageIn(Transaction& transaction, VirtualAddress page) const override;
  Status DropCopies(Transaction& transaction, VirtualRange range) const override;
  Status MoveCopies(Transaction& transaction, VirtualRange from, VirtualAddress to) const override;
  Result<bool> MakeRoom() const override { return make_room_ ? make_room_() : false; }

 private:
  bool IsHot(VirtualAddress page, uint32_t uses) const;
  void BringBackIfRoomy(VirtualAddress page) const;
  // Afterwards the range's entries stay as they are. Returns false if it has none.
  Result<bool> HoldCopies(Transaction& transaction, VirtualRange range) const;

  MemoryZone& memory_;
  const JournalSet& journals_;
  const FlashAllocator& flash_;
  const Counters& counters_;
  const EvictionMap map_;
  PageCopies copies_;
  std::function<Result<bool>()> make_room_;
  std::function<void()> note_taken_;
  // A page's address, plus how often this process has fetched it. Pages share these.
  mutable std::array<std::atomic<uint64_t>, 4096> fetches_{};
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_PAGING_METADATA_PAGER_H_
