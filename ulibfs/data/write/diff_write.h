#ifndef ULIBFS_DATA_WRITE_DIFF_WRITE_H_
#define ULIBFS_DATA_WRITE_DIFF_WRITE_H_

#include <optional>

#include "ulibfs/data/file/file.h"

namespace mssdfs {

inline constexpr uint64_t kFewChanges = 8;  // one part in this many

// Whether an overwrite begins in flash data that a caller has read and the cache still has. Blind
// overwrites are seldom alike, and are not compared. It needs no lock.
Result<bool> MayDiff(const DataContext& context, const InodeHot& hot, Interval bytes);

// Compares such an overwrite with the cache. If under an eighth of its lines have changed, it sends
// those down the byte path, and returns how many bytes they were. Otherwise it does nothing.
Result<std::optional<uint64_t>> WriteDiff(const File& file, Interval bytes, const std::byte* data);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_DIFF_WRITE_H_
