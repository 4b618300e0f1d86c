#ifndef ULIBFS_DATA_FILE_WATERMARKS_H_
#define ULIBFS_DATA_FILE_WATERMARKS_H_

#include "ulibfs/space/storage.h"

namespace mssdfs {

// SHIM FILE

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_WATERMARKS_H_
