#ifndef ULIBFS_DATA_WRITE_BACK_BATCH_H_
#define ULIBFS_DATA_WRITE_BACK_BATCH_H_

#include <span>
#include <vector>

#include "ulibfs/data/files.h"

namespace mssdfs {

// The two steps of write-back: choosing blocks, and moving them.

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
  uint64_t* cursor = nullptr;  // with one, a search may stop early, and the next goes on from there
};

// The blocks with the most pages in memory, and among equals those of the files written longest
// ago, sorted by place. It finds them through the page table, so neither the number of files
// matters nor who wrote them. On format 1, which names no owners, it reads every inode.
// Requires that no lock is held.
Result<std::vector<Victim>> ChooseVictims(const Storage& storage, const Files& files,
                                          const VictimSearch& search);

struct BatchOutcome {
  uint64_t freed_pages = 0;
  Status status;  // a failure, which need not have stopped the rest
};

// Writes blocks of any files back in one transfer, with one device flush. The victims are sorted,
// and the caller holds no lock.
//
// No lock is held while the device works. The blocks are copied and sent, and then each page is
// compared with its copy under the file's lock. One that has changed meanwhile stays in memory.
BatchOutcome WriteBackBatch(Storage& storage, Files& files, std::span<const Victim> victims);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_BATCH_H_
