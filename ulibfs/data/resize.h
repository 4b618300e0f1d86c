#ifndef ULIBFS_DATA_RESIZE_H_
#define ULIBFS_DATA_RESIZE_H_

#include <cstdint>

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// Changes to a file's size and storage. These calls run transactions.

// A file moves down only when it is two levels too large, so that one near a boundary stays put.
inline bool IsOversized(Partition partition, uint64_t size) {
  return partition.level() >= PartitionLevelFor(size) + 2;
}
// For a file that has no memory past `size`.
Status ShrinkPartition(const File& file, uint64_t size);

// Works on a full volume. Growing stores nothing but the size.
Status Truncate(const File& file, uint64_t size);

// Sets storage aside for the bytes: memory while there is room for them, otherwise a credit on
// flash. The file's size becomes at least `min_size`.
Status Allocate(const File& file, Interval bytes, uint64_t min_size);

// Makes the bytes zero, all or nothing, and frees their whole pages.
Status PunchHole(const File& file, Interval bytes, uint64_t min_size);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_RESIZE_H_
