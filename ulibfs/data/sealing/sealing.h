#ifndef ULIBFS_DATA_SEALING_SEALING_H_
#define ULIBFS_DATA_SEALING_SEALING_H_

#include "ulibfs/data/files.h"

namespace mssdfs {

// Seals the pages of the memory zone that nobody is writing, or can write through a mapping. Those
// that change during rest() are left out. The caller has the sealer's lock, and no other. Under a
// Patience it may fail with kLockBusy.
Status SealIdlePages(Storage& storage, Files& files, FunctionRef<Status()> rest);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_SEALING_SEALING_H_
