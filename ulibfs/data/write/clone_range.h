#ifndef ULIBFS_DATA_WRITE_CLONE_RANGE_H_
#define ULIBFS_DATA_WRITE_CLONE_RANGE_H_

#include <cstdint>

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// Gives `to` the bytes of `from`, from `offset` on. Pages on flash are shared, and the rest copied.
// It is all or nothing, but in sync mode an overwrite is so only for each GiB.
//
// Both starts are whole pages, and the bytes lie within the source. If they end within a page, both
// files end there afterwards. Two ranges of one file do not overlap.
Status CloneRange(const File& from, Interval bytes, const File& to, uint64_t offset);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_CLONE_RANGE_H_
