#ifndef ULIBFS_DATA_CENSUS_H_
#define ULIBFS_DATA_CENSUS_H_

#include "ulibfs/base/function_ref.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// Calls visit(number, inode) for each regular file, or for `only` unless that is kNone. It takes no
// lock, so a file may have changed or gone by then; its hot line is safe to compute with.
Status ForEachFile(const Storage& storage, InodeNumber only,
                   FunctionRef<Status(InodeNumber, const Inode&)> visit);

// Where file data is.
struct Census {
  uint64_t memory_pages = 0;
  uint64_t flash_pages = 0;
  uint64_t files_in_memory = 0;
  uint64_t files_on_flash = 0;
  uint64_t files_in_both = 0;
};
Result<Census> TakeCensus(const Storage& storage, InodeNumber only);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_CENSUS_H_
