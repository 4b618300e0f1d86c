#ifndef ULIBFS_DATA_SETTLE_H_
#define ULIBFS_DATA_SETTLE_H_

#include "ulibfs/data/file/file.h"

// Taking back what an unsettled inode owns beyond its contents. None of this needs free space, and
// all of it may be interrupted and repeated. These calls run transactions.
namespace mssdfs {

// Frees the flash and the memory past the end of the data, but for fallocate's and what is mapped.
Status Trim(const File& file);

// Trim, and frees the memory in `bytes` that a failed write left under pages on flash.
Status TrimAfterFailure(const File& file, Interval bytes);

// For a file whose writer may have stopped anywhere: TrimAfterFailure, and counts its pages again.
Status TrimAfterCrash(const File& file);

// Deletes an inode that has no name and is not open.
Status Destroy(const File& file);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_SETTLE_H_
