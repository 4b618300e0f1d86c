#ifndef MSSDFS_TOOLS_CRASHTEST_WORKLOADS_H_
#define MSSDFS_TOOLS_CRASHTEST_WORKLOADS_H_

#include <array>
#include <cstdint>
#include <string_view>

#include "tools/crashtest/boot.h"

namespace mssdfs::crashtest {

// How closely a workload's crash states are to be searched.
struct Sampling {
  uint64_t one_in = 1;
};

// Each of these runs workload number `index` of an endless family, from an image of garbage.
Sampling RunPair(Boot& boot, uint64_t index);
Sampling RunTriple(Boot& boot, uint64_t index);
Sampling RunScenario(Boot& boot, uint64_t index);
Sampling RunRandom(Boot& boot, uint64_t index);
Sampling RunMapped(Boot& boot, uint64_t index);
Sampling RunFull(Boot& boot, uint64_t index);
Sampling RunThreads(Boot& boot, uint64_t index);
Sampling RunHandOffs(Boot& boot, uint64_t index);
Sampling RunKilled(Boot& boot, uint64_t index);
Sampling RunStamps(Boot& boot, uint64_t index);
Sampling RunMkfs(Boot& boot, uint64_t index);
Sampling RunUpgrade(Boot& boot, uint64_t index);
Sampling RunGrow(Boot& boot, uint64_t index);
Sampling RunPaging(Boot& boot, uint64_t index);
Sampling RunSeals(Boot& boot, uint64_t index);
Sampling RunClones(Boot& boot, uint64_t index);
Sampling RunSnapshots(Boot& boot, uint64_t index);
Sampling RunLostZone(Boot& boot, uint64_t index);
Sampling RunFormat1(Boot& boot, uint64_t index);
Sampling RunRepair(Boot& boot, uint64_t index);
Sampling RunLevelDb(Boot& boot, uint64_t index);

// After this many of their workloads, these families have run every sequence, scenario or chosen
// race once.
uint64_t CountPairs();
uint64_t CountScenarios();
uint64_t CountRaces();

struct Family {
  std::string_view name;
  Sampling (*run)(Boot& boot, uint64_t index);
  int share;  // of the work
};

inline constexpr std::array<Family, 21> kFamilies{{{"pairs", RunPair, 35},
                                                   {"triples", RunTriple, 10},
                                                   {"threads", RunThreads, 25},
                                                   {"handoffs", RunHandOffs, 10},
                                                   {"killed", RunKilled, 10},
                                                   {"stamps", RunStamps, 1},
                                                   {"mkfs", RunMkfs, 1},
                                                   {"upgrade", RunUpgrade, 4},
                                                   {"grow", RunGrow, 3},
                                                   {"paging", RunPaging, 20},
                                                   {"seals", RunSeals, 20},
                                                   {"clones", RunClones, 8},
                                                   {"snapshots", RunSnapshots, 12},
                                                   {"lost-zone", RunLostZone, 6},
                                                   {"format1", RunFormat1, 8},
                                                   {"repair", RunRepair, 5},
                                                   {"leveldb", RunLevelDb, 4},
                                                   {"random", RunRandom, 12},
                                                   {"mapped", RunMapped, 10},
                                                   {"full", RunFull, 8},
                                                   {"scenarios", RunScenario, 20}}};

// A modelled device lives in one process, so nobody outlives a kill.
inline bool RunsOn(const Family& family, bool sim) {
  return !sim || (family.run != RunKilled && family.run != RunStamps);
}

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_WORKLOADS_H_
