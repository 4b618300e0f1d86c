#ifndef ULIBFS_DATA_WRITE_BACK_DISCARD_H_
#define ULIBFS_DATA_WRITE_BACK_DISCARD_H_

#include "ulibfs/data/file/context.h"

namespace mssdfs {

// Tells the device of one stretch of the flash that has been freed. Returns false if there is none.
Result<bool> DiscardSome(const DataContext& context);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_DISCARD_H_
