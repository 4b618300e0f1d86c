#ifndef ULIBFS_DATA_WRITE_DIFF_H_
#define ULIBFS_DATA_WRITE_DIFF_H_

#include <vector>

#include "ulibfs/data/file/file.h"

namespace mssdfs {

inline constexpr uint64_t kFewChanges = 8;  // one part in this many

// Whether an overwrite begins in flash data that a caller has read and the cache still has. Blind
// overwrites are seldom alike, and are not compared. It needs no lock.
Result<bool> MayDiff(const HostCache& cache, const ExtentMap& extents, Interval bytes);

// Compares such an overwrite with the cache. If under an eighth of its lines have changed, and the
// memory zone has room for them, it gives them memory, lists them in `changes` and returns true.
Result<bool> PlanDiff(const File& file, Interval bytes, const std::byte* data,
                      std::vector<Interval>& changes);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_DIFF_H_
