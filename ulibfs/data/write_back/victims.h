#ifndef ULIBFS_DATA_WRITE_BACK_VICTIMS_H_
#define ULIBFS_DATA_WRITE_BACK_VICTIMS_H_

#include <span>
#include <vector>

#include "ulibfs/data/file/context.h"

namespace mssdfs {

// A block that has pages in the memory zone.
struct Victim {
  // By place, which is the order that they are written back in.
  friend bool operator<(const Victim& a, const Victim& b) {
    return a.inode != b.inode ? a.inode < b.inode : a.block < b.block;
  }

  InodeNumber inode;
  uint32_t block : 24;
  uint32_t pages : 8;
};

struct VictimSearch {
  uint64_t pages;                         // enough to free this many
  uint64_t most;                          // but no more blocks than this
  InodeNumber only{};                     // or kNone for any file
  std::span<const Victim> excluded = {};  // sorted
};

// The blocks with the most pages in memory, and among equals those of the files written longest
// ago, sorted by place. It reads them from the volume, so it does not matter who wrote them.
Result<std::vector<Victim>> ChooseVictims(const DataContext& context, const VictimSearch& search);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_VICTIMS_H_
