#ifndef ULIBFS_DATA_UPDATE_FLASH_WRITE_H_
#define ULIBFS_DATA_UPDATE_FLASH_WRITE_H_

#include <span>
#include <vector>

#include "ulibfs/data/file/file.h"
#include "ulibfs/data/flash/flash_transfer.h"

namespace mssdfs {

// Whole pages of one file, on their way to new flash. Nothing names them until the caller commits.
class FlashWrite {
 public:
  explicit FlashWrite(const FlashIo& io) : transfer_(io) {}

  // Runs are added in the order of their offsets. `data` is page-aligned, and lasts until Send.
  void Add(Interval bytes, const std::byte* data);
  std::span<const Interval> runs() const { return runs_; }
  bool empty() const { return runs_.empty(); }

  // Lets pages that differ little from the file's present ones go as partial-update records.
  // `written` is what the caller has changed in them.
  Status NoteChanges(const File& file, Interval written);

  // Finds out which pages replace others on flash, and which fallocate has set aside. Without this
  // before Send, each takes one of the available pages.
  Status CountCovered(const File& file);

  // See FlashTransfer. These need no lock.
  Status Send(Caching caching, FunctionRef<void()> meanwhile) {
    return transfer_.Send(replaced_ + credit_spent_, caching, meanwhile);
  }
  Status SendTo(std::span<const FlashPage> places) { return transfer_.SendTo(places); }
  void LetGo() { transfer_.LetGo(); }

  // For a caller's commit: the block map must have room for this many blocks. Place then puts the
  // new pages in each block, and Finish frees the memory that they replace. LetGo follows the
  // commit.
  uint64_t block_limit() const { return empty() ? 0 : DivideUp(runs_.back().end, kBlockBytes); }
  Status Place(Transaction& transaction, uint64_t block, BlockState& state);
  Status Finish(const File& file, Transaction& transaction);
  // All of that in a transaction of its own, for pages that only move.
  Status Commit(const File& file);

 private:
  std::vector<Interval> runs_;
  FlashTransfer transfer_;
  uint32_t replaced_ = 0;
  uint32_t credit_spent_ = 0;
  uint32_t credit_wanted_ = 0;  // afterwards, if the zone can afford that
};

// A block that is one extent needs no record, but may need one once some of its pages have been
// written out of place. Where metadata has filled the memory zone, that cannot go on for ever. So
// the old places are held, and the new bytes are then moved back into them.
//
// The caller holds the file's lock, and has no transaction.
class OldPlaces {
 public:
  explicit OldPlaces(const File& file) : file_(file) {}
  OldPlaces(const OldPlaces&) = delete;
  OldPlaces& operator=(const OldPlaces&) = delete;
  ~OldPlaces();

  // Holds the places of pages that are about to be written, if records are short. The runs are in
  // order.
  Status Hold(std::span<const Interval> runs);
  // It does nothing unless they are all held.
  Status MoveBack();

 private:
  struct Block {
    uint64_t number;
    BlockState old;
  };

  const File& file_;
  std::vector<Block> blocks_;
  std::vector<FlashHold*> holds_;
  bool held_ = false;
};

// Sends what one block has in memory to new flash, merged with its older bytes, and frees the
// memory. It is for a caller that needs the block's ranges gone, and holds the lock throughout.
// Damaged pages stay as they are.
Status WriteBackBlock(const File& file, uint64_t block);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_FLASH_WRITE_H_
