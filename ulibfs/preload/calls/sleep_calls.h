// Calls that go on after a stop, but that any handler ends with EINTR, even one with SA_RESTART.
// The handler of process/stops.h must not show, so they are made again after it.
#ifndef ULIBFS_PRELOAD_CALLS_SLEEP_CALLS_H_
#define ULIBFS_PRELOAD_CALLS_SLEEP_CALLS_H_

#include "ulibfs/preload/call.h"

namespace mssdfs::preload {

// Call::AwaitKernel, for such a call.
long AwaitThroughStops(const Call& call);
// The same, or kToKernel if no stop can be caught meanwhile.
long ServeSleep(const Call& call);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CALLS_SLEEP_CALLS_H_
