#ifndef ULIBFS_DATA_UPDATE_BACKING_H_
#define ULIBFS_DATA_UPDATE_BACKING_H_

#include <cstdint>

#include "ulibfs/data/file/file.h"

// A file's partition, and the memory under it. These calls run a transaction if they need one.
namespace mssdfs {

// What is stored decides how much of the memory zone it must leave free, for those before it.
enum class Need {
  kPartialPage,  // on flash it would cost a read and a whole page
  kWholePages,
  kAhead,       // of a writer that may never come
  kAllocation,  // by fallocate, for which a credit on flash would do
};

// Has recovery look at the file. It comes before the file is given anything that it may not keep.
Status MarkUnsettled(const File& file);

// Marks the file unsettled, and moves it if its partition is smaller than `bytes`.
Status GrowPartition(const File& file, uint64_t bytes);

// Gives memory to every page that `bytes` touch. New pages that start below `zero_below` are
// zeroed. ENOSPC if the zone or the virtual space has no room.
Status Back(const File& file, Interval bytes, uint64_t zero_below, Need need);

// Tries to back an append and the next ones too, in a batch that grows with the file.
void BackAhead(const File& file, Interval bytes);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_BACKING_H_
