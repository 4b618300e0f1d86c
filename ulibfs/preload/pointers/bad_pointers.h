// The kernel answers a bad pointer with EFAULT. A handler would die of it, perhaps with a lock
// held, so each is tried before the handler runs.
#ifndef ULIBFS_PRELOAD_POINTERS_BAD_POINTERS_H_
#define ULIBFS_PRELOAD_POINTERS_BAD_POINTERS_H_

#include "ulibfs/preload/call.h"

namespace mssdfs::preload {

// Null counts as good, and is left to the handlers.
bool PointersAreGood(const Call& call);

// For a call whose pointers are not. Returns its result, which may be what `serve` returns for a
// smaller call: as on Linux, a transfer ends where the good memory does.
long ServeWithBadPointer(const Call& call, Handler serve);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_POINTERS_BAD_POINTERS_H_
