#ifndef ULIBFS_DATA_UPDATE_OLD_PLACES_H_
#define ULIBFS_DATA_UPDATE_OLD_PLACES_H_

#include <span>
#include <vector>

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// A block that is one extent needs no record, but may need one once some of its pages have been
// written out of place. Where metadata has filled the memory zone, that cannot go on for ever. So
// the old places are held, and the new bytes are then moved back into them.
//
// The caller holds the file's lock, and not the metadata lock.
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
  std::vector<FlashAllocator::Hold*> holds_;
  bool held_ = false;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_OLD_PLACES_H_
