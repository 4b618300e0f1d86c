#include "ulibfs/data/compaction/free_space.h"

#include <bit>

namespace mssdfs {
namespace {

// A cell's pages.
struct CellUse {
  explicit CellUse(uint64_t taken_bits)
      : taken(std::popcount(taken_bits)),
        free_runs(std::popcount(~taken_bits & ~(~taken_bits << 1))) {
    for (uint64_t first = 0; first < FreeSpace::kCellPages; first += kPagesPerBlock) {
      if (static_cast<uint16_t>(taken_bits >> first) == 0) in_blocks += kPagesPerBlock;
    }
  }

  uint64_t in_holes() const { return FreeSpace::kCellPages - taken - in_blocks; }
  // Emptying it moves at most seven pages for each that it joins to a large run.
  bool WorthEmptying() const { return free_runs >= 2 && taken <= 7 * in_holes(); }

  uint64_t taken;
  int free_runs;
  uint64_t in_blocks = 0;  // free, in aligned runs of a block
};

}  // namespace

Result<bool> FreeSpace::ChooseVictims() {
  uint64_t in_blocks = 0;
  uint64_t in_holes = 0;
  for (uint64_t cell = 0; cell < cells_; cell++) {
    const CellUse use(TRY(flash_.TakenBits(cell)));
    in_blocks += use.in_blocks;
    in_holes += use.in_holes();
  }
  const uint64_t wanted = SubtractOrZero(cells_ * kCellPages / 8, in_blocks);
  uint64_t gained = 0;
  for (uint64_t most_taken = 8; most_taken < kCellPages; most_taken += 8) {
    for (uint64_t cell = 0; cell < cells_ && gained < wanted; cell++) {
      if (tried_[cell]) continue;
      const CellUse use(TRY(flash_.TakenBits(cell)));
      // Its own holes go, and its pages fill others.
      const uint64_t gain = use.in_holes() + use.taken;
      if (!use.WorthEmptying() || use.taken > most_taken || gain > in_holes) continue;
      victims_[cell] = tried_[cell] = true;
      in_holes -= gain;
      gained += gain;
    }
  }
  // Less is not worth a walk over all inodes.
  if (gained > cells_ * kCellPages / 128) return true;
  ForgetVictims();
  return false;
}

void FreeSpace::ForgetVictims() {
  victims_.assign(cells_, false);
  cursors_ = {};
}

Result<std::optional<uint64_t>> FreeSpace::Next(Kind kind) {
  Cursor& cursor = cursors_[kind];
  for (uint64_t seen = 0; seen < cells_ && !cursor.exhausted; seen++, cursor.cell++) {
    cursor.cell %= cells_;
    if (victims_[cursor.cell]) continue;
    const CellUse use(TRY(flash_.TakenBits(cursor.cell)));
    if ((kind == kHoles ? use.in_holes() : use.in_blocks) != 0)
      return std::optional(cursor.cell * kCellPages);
  }
  cursor.exhausted = true;
  return std::optional<uint64_t>();
}

}  // namespace mssdfs
