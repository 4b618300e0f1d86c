#ifndef ULIBFS_DATA_COMPACTION_FREE_SPACE_H_
#define ULIBFS_DATA_COMPACTION_FREE_SPACE_H_

#include <array>
#include <optional>
#include <vector>

#include "ulibfs/space/flash_allocator.h"

namespace mssdfs {

// One compaction's view of the free flash, in cells of 256 KiB: which to empty, and where their
// pages can go. It reads the bitmap with no lock, so its answers are only advice.
class FreeSpace {
 public:
  static constexpr uint64_t kCellPages = FlashAllocator::kPagesPerWord;

  enum Kind { kHoles, kLargeRuns };

  explicit FreeSpace(const FlashAllocator& flash, uint64_t pages)
      : flash_(flash), cells_(pages / kCellPages), victims_(cells_), tried_(cells_) {}

  // Chooses the emptiest of the fragmented cells, until an eighth of the zone would be in large
  // runs or the other cells' holes would be full. Returns false if too little is to be gained.
  Result<bool> ChooseVictims();
  void ForgetVictims();
  bool InVictim(uint64_t page) const {
    return page / kCellPages < cells_ && victims_[page / kCellPages];
  }

  // The first page of the next cell that has this kind of room, and is no victim. Each kind has a
  // cursor, which goes round the zone.
  Result<std::optional<uint64_t>> Next(Kind kind);
  void PassOver(Kind kind, uint64_t end_page) {
    cursors_[kind].cell = DivideUp(end_page, kCellPages);
  }

 private:
  struct Cursor {
    uint64_t cell = 0;
    bool exhausted = false;  // until the victims are forgotten
  };

  const FlashAllocator& flash_;
  const uint64_t cells_;
  std::vector<bool> victims_;
  // A cell is a victim only once, since it may have pages that cannot move.
  std::vector<bool> tried_;
  std::array<Cursor, 2> cursors_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_COMPACTION_FREE_SPACE_H_
