#ifndef ULIBFS_DATA_FILE_CONTEXT_H_
#define ULIBFS_DATA_FILE_CONTEXT_H_

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// SHIM FILE
using NothingOpen = OpenInodes;

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_CONTEXT_H_
