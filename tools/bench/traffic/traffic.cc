#include "tools/bench/traffic/traffic.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "tools/bench/traffic/traffic_peers.h"
#include "tools/common/failure.h"
#include "tools/common/progress_line.h"
#include "tools/common/sizes.h"
#include "tools/common/target_spec.h"
#include "tools/sim/sim_drives.h"

namespace mssdfs::traffic {
namespace {

using firmware::Profile;
using firmware::Usage;

// At full size the device's DRAM would hold all of a scaled workload.
Profile ScaleDown(Profile profile, int scale) {
  const auto shrink = [scale](uint64_t& bytes, uint64_t unit, uint64_t least) {
    bytes = std::max(AlignDown(bytes / scale, unit), std::min(bytes, least));
  };
  shrink(profile.log, 4 * kKiB, 16 * kKiB);
  shrink(profile.tx_log, 4, 256);
  shrink(profile.record_area, 4 * kKiB, 16 * kKiB);
  shrink(profile.memory_zone, 2 * kMiB, 16 * kMiB);
  return profile;
}

// A peer has no use for a log of lines, so the same DRAM caches its pages.
Profile ForPeers(Profile profile) {
  profile.write_log = false;
  profile.transactions = false;
  return profile;
}

Usage RunOnMssdfs(const Workload& workload, Size size, const Profile& profile,
                  const std::string& options) {
  SimDrives drives(profile);
  const ModelledFileClock clock(drives);
  // A thread would make runs differ. The cache is the guest's RAM, which holds the peers' files.
  const std::unique_ptr<ulibfs_volume, int (*)(ulibfs_volume*)> volume(
      drives.MountNew("background=off,cache=1G" + (options.empty() ? "" : "," + options)),
      ulibfs_unmount);
  const FileSystem system(volume.get());
  std::vector<FileSet> files = workload.Prepare(system, size);
  const Usage start = drives.DrainedUsage();
  // Each call commits alone, so real threads would send the same, but not repeat exactly.
  workload.RunInTurns(files, size);
  return drives.DrainedUsage() - start;
}

void Compare(const Usage& peer, const Usage& ours, Comparison& comparison) {
  const auto add = [&](Ratios& ratios, uint64_t (*bytes)(const Usage&)) {
    ratios.each.push_back(static_cast<double>(bytes(peer)) / static_cast<double>(bytes(ours)));
  };
  add(comparison.device_writes, [](const Usage& usage) { return usage.device_write_bytes(); });
  add(comparison.metadata, [](const Usage& usage) {
    return usage.written_for(firmware::kMetadata) + usage.written_for(firmware::kJournal);
  });
  add(comparison.flash,
      [](const Usage& usage) { return usage.flash_read_bytes() + usage.flash_write_bytes(); });
}

void DivideTargets(const std::vector<std::string>& words, std::vector<TargetSpec>& ours,
                   std::vector<std::string>& peers) {
  std::vector<std::string> rest;
  for (const std::string& word : words) {
    const bool option = !rest.empty() && word.find('=') != std::string::npos;
    if (word == "ext4" || word == "f2fs") {
      peers.push_back(word);
    } else if (word == "mssdfs" || word.starts_with("mssdfs:") || option) {
      rest.push_back(word);
    } else {
      throw UsageError(fmt::format(
          "traffic runs on mssdfs, mssdfs:MOUNT-OPTIONS, ext4 and f2fs, not on '{}'", word));
    }
  }
  ours = ParseTargets(rest);
  for (const TargetSpec& target : ours) {
    if (target.kind == TargetSpec::Kind::kMssdfs && target.zone_percent == 0) continue;
    throw UsageError(
        fmt::format("traffic cannot run on '{}'; its zone is --set memory_zone=SIZE over the scale",
                    target.name));
  }
}

}  // namespace

double Ratios::best() const { return *std::max_element(each.begin(), each.end()); }

double Ratios::mean() const {
  return std::accumulate(each.begin(), each.end(), 0.0) / static_cast<double>(each.size());
}

double Ratios::geometric_mean() const {
  const double product = std::accumulate(each.begin(), each.end(), 1.0, std::multiplies());
  return std::pow(product, 1 / static_cast<double>(each.size()));
}

Outcome Measure(const Experiment& experiment) {
  std::vector<TargetSpec> ours;
  std::vector<std::string> peers;
  DivideTargets(experiment.targets, ours, peers);
  const Size size = experiment.size;
  Outcome outcome{ScaleDown(experiment.profile, size.scale), {}, {}, {}};
  std::vector<std::vector<BlockTrace>> traces;
  for (const std::string& peer : peers) {
    traces.push_back(TracesOf(peer, experiment.workloads, size, experiment.traces));
    if (!ours.empty()) outcome.comparisons.push_back({peer, ours.front().name});
  }

  const ProgressLine progress;
  for (size_t index = 0; index < experiment.workloads.size(); index++) {
    const Workload& workload = experiment.workloads[index];
    progress.Show(fmt::format("traffic: {}", workload.name));
    const size_t first = outcome.rows.size();
    for (const TargetSpec& target : ours) {
      outcome.rows.push_back({workload.name, target.name, workload.RoundsAt(size),
                              RunOnMssdfs(workload, size, outcome.profile, target.mount_options)});
    }
    for (size_t peer = 0; peer < peers.size(); peer++) {
      const Usage usage = Replay(traces[peer][index], ForPeers(outcome.profile));
      outcome.rows.push_back({workload.name, peers[peer], workload.RoundsAt(size), usage});
      if (!ours.empty()) Compare(usage, outcome.rows[first].usage, outcome.comparisons[peer]);
    }
  }
  return outcome;
}

}  // namespace mssdfs::traffic
