#ifndef ULIBFS_DATA_WRITE_PROMOTION_H_
#define ULIBFS_DATA_WRITE_PROMOTION_H_

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// Comes before a write that the fast path has declined. If the write is small, and its block on
// flash has had many such, this moves all of the block to the memory zone, where later ones take
// the fast path. The file's bytes stay the same. It requires the file's lock, and that no write is
// half done.
Status PromoteIfHot(const File& file, Interval bytes);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_PROMOTION_H_
