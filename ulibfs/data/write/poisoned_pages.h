#ifndef ULIBFS_DATA_WRITE_POISONED_PAGES_H_
#define ULIBFS_DATA_WRITE_POISONED_PAGES_H_

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// For a write of these bytes that has met damage. It makes holes of the poisoned pages under them,
// so that another try gets new ones, and returns whether there were any. It fails, and makes no
// hole, if the write would leave some of the data in one.
Result<bool> DropPoisonedPages(const File& file, Interval bytes);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_POISONED_PAGES_H_
