#ifndef ULIBFS_DATA_MAPPED_MAPPED_SYNC_H_
#define ULIBFS_DATA_MAPPED_MAPPED_SYNC_H_

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// Making the stores through any process's mappings durable. The caller holds the file's lock.

// Flushes what may have been stored to the direct regions in `bytes`, and fences.
Status FlushDirect(const File& file, Interval bytes);

// Writes some of the changed pages of the shadows in `bytes` to the file, from the lowest on. Of a
// page on flash with few changed lines, only those travel. Returns where to go on.
Result<uint64_t> SaveShadows(const File& file, Interval bytes);

// The most memory that one SaveShadows takes.
inline constexpr uint64_t kSavedAtOnce = kMiB;

}  // namespace mssdfs

#endif  // ULIBFS_DATA_MAPPED_MAPPED_SYNC_H_
