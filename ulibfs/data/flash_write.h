#ifndef ULIBFS_DATA_FLASH_WRITE_H_
#define ULIBFS_DATA_FLASH_WRITE_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "ulibfs/data/block_state.h"
#include "ulibfs/data/file.h"

namespace mssdfs {

// Writes whole pages of a file to new flash. Nothing names them until the caller commits.
class FlashWrite {
 public:
  explicit FlashWrite(const File& file) : file_(file) {}
  FlashWrite(const FlashWrite&) = delete;
  FlashWrite& operator=(const FlashWrite&) = delete;
  // Takes the metadata lock if the pages are still held, so it outlives the transaction.
  ~FlashWrite();

  // Runs are added in the order of their offsets. `data` is page-aligned, and lasts until Send.
  void Add(Interval bytes, const std::byte* data) { runs_.push_back({bytes, data}); }
  bool empty() const { return runs_.empty(); }

  // Finds flash, writes it while `meanwhile` runs, and makes it durable.
  Status Send(FunctionRef<void()> meanwhile);

  // Puts the new pages in a block's state.
  void Place(uint64_t block, BlockState& state) const;
  // Allocates the new pages, and frees the memory that they replace. Every block has been stored.
  Status Stage(Transaction& transaction);

 private:
  struct Run {
    Interval bytes;
    const std::byte* data;
  };

  Status HoldFlash(uint32_t pages);

  const File& file_;
  std::vector<Run> runs_;
  std::vector<FlashExtent> extents_;
  std::vector<FlashPage> pages_;  // for each page of the runs, in order
  FlashAllocator::Hold* hold_ = nullptr;
};

// Sends what one block has in memory to new flash, merged with its older bytes, and frees the
// memory.
Status WriteBack(const File& file, uint64_t block);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FLASH_WRITE_H_
