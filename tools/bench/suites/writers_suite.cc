// Writers to one file on flash, which should wait for the device side by side.
#include <fmt/core.h>

#include "tools/bench/fixtures/unaligned_writes.h"
#include "tools/bench/fixtures/worker_group.h"
#include "tools/bench/suite.h"
#include "ulibfs/base/clock.h"

namespace mssdfs::bench {
namespace {

constexpr uint64_t kWriteBytes = 64 * kKiB;
constexpr uint64_t kWritesPerOperation = 128;

// Aligned writes at random, for a fixed time.
void WriteForAWhile(const Worker& worker, const Settings& settings, LargeFile& file) {
  Payloads payloads(kWriteBytes);
  RandomOffsets offsets(file.bytes(), kWriteBytes, worker.number());
  const auto work = [&] {
    const int64_t end = SteadyNow() + (settings.quick ? 2'000'000 : 300'000'000);
    uint64_t count = 0;
    do {
      file.Write(payloads.Next(kWriteBytes), offsets.Next());
      count++;
    } while (SteadyNow() < end);
    return count;
  };
  worker.Measure({.work = work});
}

Case Writers(const Settings& settings, const TargetSpec& target,
             const std::shared_ptr<LargeFile>& file, const WorkerGroup& group) {
  const auto run = [=](benchmark::State& state) {
    const std::optional<ulibfs_volume_info> before = file->info();
    settings.meter->Start();
    while (state.KeepRunning()) {
      const double each =
          group.SecondsEach([&](const Worker& worker) { WriteForAWhile(worker, settings, *file); });
      state.SetIterationTime(each * kWritesPerOperation);
    }
    file->Quiesce();
    if (!before) return;
    const ulibfs_volume_info after = *file->info();
    const uint64_t written = after.block_path_bytes - before->block_path_bytes;
    settings.meter->Stop(DivideUp(written, kWriteBytes * kWritesPerOperation));
    CountBytePath(state, *before, after);
  };
  const char* const suffix = group.kind == WorkerGroup::kProcesses ? "-processes" : "";
  return {.name = {fmt::format("flash-64K-by-{}{}", group.workers, suffix), target.name},
          .run = run,
          .peer = {"flash-64K-by-1", target.name},
          .bytes_per_operation = kWriteBytes * kWritesPerOperation,
          .durability = file->durability(),
          .once = true,
          .peer_is_one_worker = true};
}

}  // namespace

std::vector<Case> PrepareWriters(const Settings& settings) {
  const uint64_t zone = (settings.quick ? 16 : 128) * kMiB;
  std::vector<std::vector<Case>> by_target;
  for (TargetSpec target : settings.targets) {
    if (target.kind == TargetSpec::Kind::kMssdfs) target.mount_options = "split=64K";
    const auto on_flash = LargeFile::MakeSpilling(target, 2 * zone, zone);
    std::vector<Case>& cases = by_target.emplace_back();
    for (const WorkerGroup& group : WorkerGroup::ForCounts(settings.worker_counts)) {
      // A modelled device lives in one process.
      if (group.kind == WorkerGroup::kProcesses && target.sim != nullptr) continue;
      cases.push_back(Writers(settings, target, on_flash, group));
    }
  }
  return ByWorkload(by_target);
}

}  // namespace mssdfs::bench
