// What a suite of `mssdfs bench` gives to the frame that runs it.
#ifndef MSSDFS_TOOLS_BENCH_SUITE_H_
#define MSSDFS_TOOLS_BENCH_SUITE_H_

#include <benchmark/benchmark.h>

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "tools/bench/modelled_meter.h"
#include "tools/common/target_spec.h"

namespace mssdfs::bench {

struct Settings {
  std::vector<TargetSpec> targets;
  bool quick = false;  // small data and short runs, which show only that everything works
  int repeats = 5;
  // A case that is run `once` starts and stops this itself.
  std::shared_ptr<ModelledMeter> meter = {};
  // Of the file workloads: which, if not all, by how much their counts are divided, and on how many
  // threads.
  std::vector<std::string> workloads = {};
  int scale = 1;
  int threads = 1;
  // Of `scaling`: which workloads, if not all. Of that and `writers`: how many workers, if not two.
  std::vector<std::string> scaling_workloads = {};
  std::vector<int> worker_counts = {};
};

struct CaseName {
  bool operator==(const CaseName&) const = default;

  std::string workload;
  std::string target;
};

// One workload on one target. An iteration is one operation. What `run` needs, it owns.
// Its counters are reported beside its time.
struct Case {
  CaseName name;
  std::function<void(benchmark::State&)> run;
  // The case whose time this one's is divided by, if that is run too.
  CaseName peer = {};
  uint64_t bytes_per_operation = 0;
  std::string durability = {};  // of an mssdfs volume
  // A repeat is then one iteration, which reports its own time through SetIterationTime.
  bool once = false;
  // If not empty, the peer is the fastest of these targets on the same workload.
  std::vector<std::string> rivals = {};
  // The peer is the same work by one worker, so the report gives the gain over that.
  bool peer_is_one_worker = false;
};

struct Suite {
  const char* name;
  const char* summary;
  // Prepares the cases of those targets that it knows. Throws Failure.
  std::vector<Case> (*prepare)(const Settings& settings);
  bool runs_on_sim = false;
};

// To add a suite, write its file, and list it here and in suites.cc.
std::vector<Case> PrepareIo(const Settings& settings);
std::vector<Case> PrepareLatency(const Settings& settings);
std::vector<Case> PrepareNames(const Settings& settings);
std::vector<Case> PrepareScaling(const Settings& settings);
std::vector<Case> PrepareAged(const Settings& settings);
std::vector<Case> PrepareCapacity(const Settings& settings);
std::vector<Case> PrepareManyFiles(const Settings& settings);
std::vector<Case> PrepareSnapshots(const Settings& settings);
std::vector<Case> PrepareClone(const Settings& settings);
std::vector<Case> PreparePswap(const Settings& settings);
std::vector<Case> PrepareStrict(const Settings& settings);
std::vector<Case> PrepareShare(const Settings& settings);
std::vector<Case> PrepareSpill(const Settings& settings);
std::vector<Case> PrepareAdaptive(const Settings& settings);
std::vector<Case> PrepareStream(const Settings& settings);
std::vector<Case> PrepareUncached(const Settings& settings);
std::vector<Case> PrepareWriters(const Settings& settings);
std::vector<Case> PrepareFiles(const Settings& settings);
std::vector<Case> PrepareFootprint(const Settings& settings);
std::vector<Case> PreparePreload(const Settings& settings);
std::vector<Case> PrepareServe(const Settings& settings);
std::vector<Case> PrepareServeScaling(const Settings& settings);
std::vector<Case> PrepareReverseCache(const Settings& settings);
std::vector<Case> PreparePrograms(const Settings& settings);
std::vector<Case> PrepareMappings(const Settings& settings);
std::vector<Case> PrepareTree(const Settings& settings);
std::vector<Case> PrepareGraph(const Settings& settings);
std::vector<Case> PrepareMount(const Settings& settings);
std::vector<Case> PrepareStops(const Settings& settings);
std::vector<Case> PrepareRecovery(const Settings& settings);
std::vector<Case> PrepareFsck(const Settings& settings);

std::span<const Suite> Suites();

// A workload of `scaling` goes by its own name, or by FxMark's.
bool IsScalingWorkload(const std::string& name);
std::string ListScalingWorkloads();

// What most cases are set beside: `limit` if that is a target, and else the first target.
const std::string& PeerTarget(const Settings& settings);
// The same, but a directory or a guest's peer is set beside the first mssdfs target.
const std::string& PeerTarget(const Settings& settings, const TargetSpec& target);
// The workload on the first directory or guest peer, or no case if there is none.
CaseName OnFirstDirectory(const Settings& settings, const std::string& workload);
bool HasPlainMssdfs(const Settings& settings);
// Whether it is one of the kernel's file systems, for which DirectoryOfTarget works.
bool HasDirectory(const TargetSpec& target);

// Joins lists that have their workloads in one order: the first case of each, then the second.
std::vector<Case> ByWorkload(const std::vector<std::vector<Case>>& lists);
// "4K" or "2M", for a workload's name.
std::string ShortSize(uint64_t bytes);

}  // namespace mssdfs::bench

#endif  // MSSDFS_TOOLS_BENCH_SUITE_H_
