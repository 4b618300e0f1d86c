#ifndef ULIBFS_DATA_IN_PLACE_H_
#define ULIBFS_DATA_IN_PLACE_H_

#include "ulibfs/data/file.h"
#include "ulibfs/data/range_locks.h"

namespace mssdfs {

// The hot path: writes whose pages are there, and which concern nothing on flash.

// Whether a write is one of those, by a hot line that may be out of date.
Result<bool> FitsInPlace(const DataContext& context, const InodeHot& hot, Interval bytes);

// Under the inode's lock. It takes `ranges`, unless null, for the bytes that it overwrites. Returns
// false, having done nothing, if the write is of another kind.
Result<bool> WriteInPlace(const File& file, Interval bytes, const std::byte* data,
                          RangeLocks* ranges);

// The same under range locks alone, in sync mode, for bytes below the end of the data.
Result<bool> OverwriteInRange(const File& file, Interval bytes, const std::byte* data);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_IN_PLACE_H_
