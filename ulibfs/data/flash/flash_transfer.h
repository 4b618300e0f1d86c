#ifndef ULIBFS_DATA_FLASH_FLASH_TRANSFER_H_
#define ULIBFS_DATA_FLASH_FLASH_TRANSFER_H_

#include <optional>
#include <vector>

#include "ulibfs/data/flash/flash_io.h"

namespace mssdfs {

// The transfer step of writes and of write-back: it writes whole pages to new flash, which it holds
// until they are placed or it ends. It needs no inode's lock, since nothing names the pages yet.
class FlashTransfer {
 public:
  // A block, some of whose pages are about to be replaced. Offsets are within it.
  struct OldBlock {
    const BlockState& state;
    uint64_t data_bytes;
    Interval written;  // by the call in hand
  };

  explicit FlashTransfer(const FlashIo& io) : io_(io), storage_(io.storage_) {}
  FlashTransfer(const FlashTransfer&) = delete;
  FlashTransfer& operator=(const FlashTransfer&) = delete;
  ~FlashTransfer() { LetGo(); }

  // `data` is page-aligned, and stays as it is until Send returns. Pages are indexed in the order
  // of adding.
  void Add(const std::byte* data, uint64_t pages);
  uint64_t pages() const { return sources_.size(); }
  // If the device takes partial-update records, NoteChange lets a page go as one. It works out how
  // the page at `index` differs from `page` of the old block.
  bool takes_records() const { return storage_.block().takes_records(); }
  void NoteChange(uint64_t index, const OldBlock& old, uint64_t page);

  // Finds flash, writes it while `meanwhile` runs, and makes it durable. It takes the allocator's
  // locks. See FlashAllocator::HoldPages for `covered`.
  Status Send(uint32_t covered, Caching caching, FunctionRef<void()> meanwhile);
  // The same, to free pages that the caller holds.
  Status SendTo(std::span<const FlashPage> places);

  // Finds flash for a snapshot's own use and freezes it, in place of all the rest. It commits.
  Result<std::vector<FlashPage>> FreezeNewPages(uint32_t count);

  // For a sent page whose bytes are wrong. It gets the checksum of the right ones, by which scrub
  // may find them, or else one that is wrong too. The bytes must still be there.
  void MarkDamaged(uint64_t index, std::optional<uint32_t> right_checksum);
  // For the commit step: allocates the sent pages from `index` on, with their checksums, as these
  // `pages` of a block.
  // With `may_compact`, pages that lie scattered count towards a compaction.
  Status Place(Transaction& transaction, uint64_t index, Interval pages, BlockState& state,
               bool may_compact = true);
  // The same for one page of metadata.
  Result<FlashPage> PlacePage(Transaction& transaction, uint64_t index);
  // One of these follows that commit: the first, if more are to be placed by another.
  void NotePlaced(uint32_t pages) {
    if (hold_ != nullptr) hold_->NoteTaken(pages);
  }
  // Gives up the flash that has not been placed.
  void LetGo() {
    if (hold_ != nullptr) std::exchange(hold_, nullptr)->LetGo();
  }
  const FlashHold* hold() const { return hold_; }

 private:
  FlashPage page(uint64_t index) const { return fills_[index].page; }
  Status Hold(uint32_t count, uint32_t covered);
  Status Write(Caching caching, FunctionRef<void()> meanwhile);
  // Sends as records what suits them and finds room. Returns the requests for the other pages.
  std::vector<BlockRequest> Dispatch();

  const FlashIo& io_;
  Storage& storage_;
  std::vector<const std::byte*> sources_;
  std::vector<HostCache::Fill> fills_;
  std::vector<FlashChecksum> checksums_;
  std::vector<PageChange> changes_;  // empty, or one for each page
  FlashHold* hold_ = nullptr;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FLASH_FLASH_TRANSFER_H_
