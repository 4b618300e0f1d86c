#ifndef MSSDFS_TOOLS_CRASHTEST_WORKLOADS_RACES_H_
#define MSSDFS_TOOLS_CRASHTEST_WORKLOADS_RACES_H_

#include <vector>

#include "tools/crashtest/threads/race.h"
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"

namespace mssdfs::crashtest {

// Calls that threads make on the fixture. It also has the empty directories /p0, /p1 and /p2,
// each in the group of its number.
struct RaceWorkload {
  Operations preparation;
  std::vector<Program> programs;
  Placement placement = Placement::kAdaptive;
};

// Even numbers give the chosen races in turn, and odd ones a random race.
RaceWorkload AnyRace(Prng& prng, uint64_t number);
Schedule AnySchedule(Prng& prng);

// Returns how often a thread was stopped at a load.
uint64_t RunRace(Boot& boot, const RaceWorkload& workload, const Schedule& schedule);
// Any race, beside a third thread that does some background work twice.
Sampling RaceWith(Boot& boot, const Operation& work);

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_WORKLOADS_RACES_H_
