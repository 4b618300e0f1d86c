#ifndef ULIBFS_DATA_FILE_BOUNCE_BUFFER_H_
#define ULIBFS_DATA_FILE_BOUNCE_BUFFER_H_

#include "ulibfs/data/flash/bounce_buffer.h"

namespace mssdfs {

// SHIM FILE

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_BOUNCE_BUFFER_H_
