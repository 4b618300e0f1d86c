#ifndef MSSDFS_TOOLS_CRASHTEST_THREADS_RACE_H_
#define MSSDFS_TOOLS_CRASHTEST_THREADS_RACE_H_

#include <vector>

#include "tools/crashtest/model/driver.h"
#include "tools/crashtest/threads/history.h"
#include "tools/crashtest/threads/scheduler.h"

namespace mssdfs::crashtest {

// One thread's calls. No two threads use the same slot, and a write's offset is not kEnd.
using Program = std::vector<Call>;

// Runs each program on a thread of its own, on the driver's mount, and ends the workload. Each
// return is a step, whose promises are the serial orders up to it. Returns how often a thread was
// stopped at a load.
uint64_t Race(Boot& boot, const Driver& driver, const std::vector<Program>& programs,
              const Schedule& schedule);

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_THREADS_RACE_H_
