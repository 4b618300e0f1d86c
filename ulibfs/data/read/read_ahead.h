#ifndef ULIBFS_DATA_READ_READ_AHEAD_H_
#define ULIBFS_DATA_READ_READ_AHEAD_H_

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// Comes before a caller's read of a file that has pages on flash. If it continues this thread's
// last one, what follows is fetched into the cache, in a window that grows.
Status ReadAhead(const DataContext& context, InodeNumber inode, const InodeHot& hot,
                 Interval bytes);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_READ_READ_AHEAD_H_
