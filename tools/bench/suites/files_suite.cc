// The file workloads, by the real clock. Each repeat starts from new files, and ends with a sync.
#include <chrono>

#include "tools/bench/fixtures/scratch_tree.h"
#include "tools/bench/fixtures/volume.h"
#include "tools/bench/suite.h"
#include "tools/common/scratch_volume.h"
#include "tools/common/sizes.h"
#include "tools/traffic/workloads.h"

namespace mssdfs::bench {
namespace {

using traffic::FileSystem;
using traffic::Workload;

void Time(benchmark::State& state, const Workload& workload, const FileSystem& system,
          const Settings& settings) {
  const traffic::Size size{settings.scale, settings.threads};
  std::vector<traffic::FileSet> files = workload.Prepare(system, size);
  settings.meter->Start();
  while (state.KeepRunning()) {
    const auto start = std::chrono::steady_clock::now();
    workload.Run(files, size);
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    state.SetIterationTime(elapsed.count() / static_cast<double>(workload.RoundsAt(size)));
  }
  settings.meter->Stop(workload.RoundsAt(size));
}

void RunOnce(benchmark::State& state, const Workload& workload, const Settings& settings,
             const TargetSpec& target) {
  if (target.sim != nullptr) {
    const MountedVolume volume(target.sim->MountNew(target.mount_options), ulibfs_unmount);
    return Time(state, workload, FileSystem(volume.get()), settings);
  }
  if (target.kind == TargetSpec::Kind::kMssdfs) {
    const uint64_t bytes =
        48 * kGiB / settings.scale / (2 * kMiB) * (2 * kMiB) + settings.threads * 32 * kMiB;
    const ScratchVolume scratch(std::min(bytes, 4 * kGiB), bytes);
    const MountedVolume volume = MountVolume(scratch.path(), target.mount_options);
    return Time(state, workload, FileSystem(volume.get()), settings);
  }
  const ScratchTree directory(DirectoryOfTarget(target));
  Time(state, workload, FileSystem(directory.path()), settings);
}

}  // namespace

std::vector<Case> PrepareFiles(const Settings& settings) {
  std::vector<TargetSpec> targets = settings.targets;
  std::erase_if(targets,
                [](const auto& target) { return target.kind == TargetSpec::Kind::kLimit; });
  std::vector<Case> cases;
  for (const Workload& workload : traffic::ChooseWorkloads(settings.workloads)) {
    for (const TargetSpec& target : targets) {
      cases.push_back(
          {.name = {workload.name, target.name},
           .run = [=](benchmark::State& state) { RunOnce(state, workload, settings, target); },
           .peer = {workload.name, targets.back().name},
           .durability = target.kind == TargetSpec::Kind::kMssdfs ? "emulated" : "",
           .once = true});
    }
  }
  return cases;
}

}  // namespace mssdfs::bench
