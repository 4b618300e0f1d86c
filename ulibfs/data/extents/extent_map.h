#ifndef ULIBFS_DATA_EXTENTS_EXTENT_MAP_H_
#define ULIBFS_DATA_EXTENTS_EXTENT_MAP_H_

#include "ulibfs/base/function_ref.h"
#include "ulibfs/data/cache/host_cache.h"
#include "ulibfs/data/extents/block_state.h"
#include "ulibfs/data/extents/damage.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

inline constexpr uint64_t kEntriesPerPage = kPageBytes / sizeof(BlockEntry);

// Says where a file's bytes are, as committed: in its partition, on flash by its block map, or
// nowhere. It needs no lock and is safe while the file changes, but only the caller can tell
// whether an answer then holds.
class ExtentMap {
 public:
  // `hot` is a checked copy of the inode's hot line.
  ExtentMap(const Storage& storage, const InodeHot& hot) : storage_(storage), hot_(hot) {}

  const InodeHot& hot() const { return hot_; }

  Result<BlockState> Load(uint64_t block) const;
  // The first block in `blocks` with anything on flash, or blocks.end.
  Result<uint64_t> NextOnFlash(Interval blocks) const;
  // Whether any block that the bytes touch has a page on flash.
  Result<bool> TouchesFlash(Interval bytes) const;
  // Whether none of the bytes is read from flash.
  Result<bool> AvoidsFlash(Interval bytes) const;
  // Whether no reader would see a store to the memory under the bytes.
  Result<bool> Hides(Interval bytes) const;
  // Whether a reader would see any of the memory in a page, once `overwritten` has been replaced.
  Result<bool> ShowsMemory(uint64_t page, Interval overwritten = {}) const;
  // Calls visit(page of the file, its flash page) for those of the bytes that are on flash.
  Status ForEachFlashPage(Interval bytes, FunctionRef<void(uint64_t, FlashPage)> visit) const;

  // The memory at an offset within the partition.
  [[gnu::always_inline]] Result<MemoryZone::Extent> Translate(uint64_t offset) const {
    return storage_.memory().Translate(hot_.partition.start() + offset);
  }
  // Whether every page that the bytes touch has memory.
  Result<bool> IsBacked(Interval bytes) const;
  // Fails if the memory under any of the bytes is sealed, and has changed all the same.
  Status CheckMemory(Interval bytes, Verify verify = Verify::kOnce) const;
  // Checks and copies what the memory zone has for the bytes, and gives zeros where it has nothing.
  Status ReadMemory(Interval bytes, std::byte* to) const;
  // The bytes where they lie, or null unless they are all in memory and contiguous.
  Result<const std::byte*> View(Interval bytes) const;

  // A page is data if it has storage in either zone.
  enum class Seek { kData, kHole };
  // The first offset in `bytes` whose page is what is sought, or bytes.end.
  Result<uint64_t> Find(Interval bytes, Seek seek) const;
  // How many of the pages that the bytes touch are holes.
  Result<uint64_t> CountHoles(Interval bytes) const;

 private:
  const Storage& storage_;
  const InodeHot hot_;
};

// Changes one file's block map within a transaction, and keeps its count of flash pages. It never
// commits. Requires the file's lock.
class ExtentEditor {
 public:
  ExtentEditor(Storage& storage, HostCache& cache, Transaction& transaction, InodeNumber inode)
      : storage_(storage), cache_(cache), transaction_(transaction), inode_(inode) {}

  // Makes the map large enough for this many blocks. Returns whether that moves it, in which case
  // the caller commits before any other change.
  Result<bool> Grow(uint64_t blocks);
  // Makes sure that the map has a page for a block. Returns the first block of the next page.
  Result<uint64_t> Reserve(uint64_t block);

  // Loads a block for the caller to change. The state is good until the next Edit.
  Result<BlockState*> Edit(uint64_t block);
  // Stores that block, and frees the flash that it no longer names. This needs no space if it only
  // takes pages off flash.
  Status Save();
  // The same, but the flash has gone to another block and is not freed.
  Status SaveExchanged();

 private:
  Status Free(FlashExtent extent);
  // Claims the page of a block's entry if that is a hole. Block 0 has none.
  Status ProvideEntry(const InodeHot& hot, uint64_t block);
  Result<BlockEntry*> EditEntry(InodeHot& hot, uint64_t block);

  Storage& storage_;
  HostCache& cache_;
  Transaction& transaction_;
  const InodeNumber inode_;
  uint64_t block_ = 0;
  std::array<FlashPage, kPagesPerBlock> old_pages_{};
  BlockState state_;
};

// Whether a block needs a record, because a plain entry cannot say it all.
bool NeedsRecord(const BlockState& state);
// For fsck, which finds entries by itself.
Result<BlockState> DecodeBlock(const Storage& storage, BlockEntry entry);

inline constexpr Error kWrongPageCount{EUCLEAN, "an inode's count of memory pages is wrong"};
inline constexpr Error kBadReservation{EUCLEAN,
                                       "an inode has set aside more than the largest file"};

// A file's credit on flash is for the holes among these whole pages: from the first that fallocate
// has set aside to the last.
inline Interval ReservedPages(const InodeCold& cold) {
  const uint64_t end = AlignUp(cold.reserved_end, kPageBytes);
  return {std::min(cold.device * kPageBytes, end), end};
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_EXTENTS_EXTENT_MAP_H_
