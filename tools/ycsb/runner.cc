#include "tools/ycsb/runner.h"

#include <fmt/core.h>

#include <algorithm>

#include "tools/common/failure.h"
#include "tools/common/interrupt.h"
#include "tools/common/thread_team.h"
#include "tools/ycsb/timed_database.h"
#include "tools/ycsb/workload/planner.h"

namespace mssdfs::ycsb {
namespace {

using Databases = std::vector<std::unique_ptr<TimedDatabase>>;

// Short turns share out noise evenly, but each starts with another target's data in the caches.
uint64_t OperationsPerTurn(const Workload& workload) {
  return std::clamp<uint64_t>(workload.operation_count / 25, 2'000, 20'000);
}

void ThrowIfInterrupted() { StopIfInterrupted(); }

void TakeTurns(const Workload& workload, Planner& planner, const Databases& databases,
               const ProgressLine& progress) {
  const uint64_t total = workload.operation_count;
  for (uint64_t done = 0, round = 0; done < total; ++round) {
    const std::vector<Operation> operations =
        planner.Next(std::min(OperationsPerTurn(workload), total - done));
    for (size_t turn = 0; turn < databases.size(); ++turn) {
      // A different target goes first in each round.
      TimedDatabase& database = *databases[(round + turn) % databases.size()];
      progress.Show(fmt::format("{}: {}% of {} operations, on {}", workload.name,
                                100 * done / total, total, database.name()));
      database.Perform(operations, planner.records());
      ThrowIfInterrupted();
    }
    done += operations.size();
  }
}

// Otherwise a slow target would pass more of its compaction on to the next workload, or to nobody.
void SettleAll(const Databases& databases) {
  for (bool settled = false; !settled; ThrowIfInterrupted()) {
    settled = true;
    for (const auto& database : databases) settled &= database->Settle();
  }
}

}  // namespace

Results RunExperiment(const Experiment& experiment, const std::vector<std::string>& names,
                      const std::vector<std::unique_ptr<Target>>& targets,
                      const ProgressLine& progress) {
  const RecordCodec codec(experiment.dataset);
  ThreadTeam team(experiment.threads);
  Databases databases;
  for (size_t index = 0; index < targets.size(); ++index) {
    databases.push_back(
        std::make_unique<TimedDatabase>(names[index], *targets[index], experiment, codec, team));
  }

  Results results;
  uint64_t records = 0;
  for (const Workload& workload : experiment.workloads) {
    Planner planner(experiment.dataset, workload, records, /*seed=*/results.size());
    TakeTurns(workload, planner, databases, progress);
    progress.Show(workload.name + ": finishing compactions");
    SettleAll(databases);
    records = planner.records();
    std::vector<Result>& row = results.emplace_back();
    for (const auto& database : databases) row.push_back(database->TakeResult(workload.name));
  }
  return results;
}

}  // namespace mssdfs::ycsb
