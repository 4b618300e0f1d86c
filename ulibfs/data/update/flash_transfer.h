#ifndef ULIBFS_DATA_UPDATE_FLASH_TRANSFER_H_
#define ULIBFS_DATA_UPDATE_FLASH_TRANSFER_H_

#include <vector>

#include "ulibfs/data/file/context.h"

namespace mssdfs {

// Writes whole pages to new flash, which it holds until they are taken or it ends. It needs no
// inode's lock, since nothing names the pages yet.
class FlashTransfer {
 public:
  explicit FlashTransfer(const DataContext& context) : context_(context) {}
  FlashTransfer(const FlashTransfer&) = delete;
  FlashTransfer& operator=(const FlashTransfer&) = delete;
  // Takes the metadata lock if pages are still held, so it outlives the transaction.
  ~FlashTransfer() { Abandon(); }

  // `data` is page-aligned, and lasts until Send.
  void Add(const std::byte* data, uint64_t pages);
  uint64_t pages() const { return sources_.size(); }
  const std::byte* data(uint64_t index) const { return sources_[index]; }
  // For a device that takes partial-update records: says how a page that was added differs.
  void NoteChange(uint64_t index, PageChange change) {
    changes_.resize(pages());
    changes_[index] = change;
  }

  // Finds flash, writes it while `meanwhile` runs, and makes it durable. `keep` leaves a copy in
  // the host cache. See FlashAllocator::HoldPages for `covered`.
  Status Send(uint32_t covered, bool keep, FunctionRef<void()> meanwhile);
  // The same, to free pages that the caller holds.
  Status SendTo(std::span<const FlashPage> places);
  // Where the pages went, in the order that they were added.
  FlashPage page(uint64_t index) const { return fills_[index].page; }
  // Allocates some of them as part of the commit.
  Status Take(Transaction& transaction, Interval indices);
  void LetGo(const Transaction& locked);
  // LetGo, for a caller without the metadata lock.
  void Abandon();

 private:
  Status Hold(uint32_t covered);
  Status Write(bool keep, FunctionRef<void()> meanwhile);
  // Sends as records what suits them and finds room. Returns the requests for the other pages.
  std::vector<BlockRequest> Dispatch();

  const DataContext& context_;
  std::vector<const std::byte*> sources_;
  std::vector<HostCache::Fill> fills_;
  std::vector<PageChange> changes_;  // empty, or one for each page
  FlashAllocator::Hold* hold_ = nullptr;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_FLASH_TRANSFER_H_
