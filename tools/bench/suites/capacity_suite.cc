// How much of the flash a small memory zone lets files fill, and what idle files cost.
#include <fmt/core.h>

#include <algorithm>

#include "tools/bench/fixtures/file_set.h"
#include "tools/bench/fixtures/large_file.h"
#include "tools/bench/fixtures/stopwatch.h"
#include "tools/common/interrupt.h"

namespace mssdfs::bench {
namespace {

double Percent(uint64_t part, uint64_t whole) {
  return 100.0 * static_cast<double>(part) / static_cast<double>(whole);
}

// Returns false if there is no room for all of it.
bool AddFile(const Workspace& workspace, uint64_t number, std::span<const std::byte> bytes) {
  ulibfs_volume* const volume = workspace.volume();
  const auto fits = [](int64_t result) {
    return (result >= 0 || errno != ENOSPC) && Checked(result) >= 0;
  };
  if (number % FileSet::kPerDirectory == 0 &&
      !fits(ulibfs_mkdir(volume, FileSet::DirectoryOf(number).data(), 0755))) {
    return false;
  }
  const int fd = ulibfs_creat(volume, FileSet::PathOf(number).data(), 0644);
  if (!fits(fd)) return false;
  const ssize_t written = ulibfs_write(volume, fd, bytes.data(), bytes.size());
  const bool whole = fits(written) && written == std::ssize(bytes);
  workspace.Close(fd);
  return whole;
}

void Fill(benchmark::State& state, const TargetSpec& target, Workspace::Sizing sizing,
          uint64_t file_bytes) {
  const Workspace workspace(target, sizing);
  const Buffer buffer(file_bytes);
  uint64_t files = 0;
  while (state.KeepRunning()) {
    const double seconds = SecondsOf([&] {
      for (; AddFile(workspace, files, buffer); files++) StopIfInterrupted();
    });
    state.SetIterationTime(seconds / static_cast<double>(files));
  }
  state.counters["flash_filled_percent"] = Percent(files * file_bytes, sizing.block_zone_bytes);
}

// One file in 499 stays, so every slab of inodes keeps one.
void ThinOut(benchmark::State& state, const TargetSpec& target, uint64_t files) {
  constexpr uint64_t kOneIn = 499;
  const auto workspace = MakeWorkspace(target, {32 * kMiB, 64 * kMiB});
  const FileSet set(workspace, files, FileSet::Shape::kOneDirectory);
  set.Create();
  while (state.KeepRunning()) {
    const double seconds = SecondsOf([&] {
      set.ForEach([&](uint64_t number, int directory, const char* name) {
        if (number % kOneIn != 0) workspace->Remove(directory, name);
      });
    });
    state.SetIterationTime(seconds / static_cast<double>(files));
  }
  Checked(ulibfs_quiesce(workspace->volume()));
  const ulibfs_zone_info zone = workspace->info()->memory_zone;
  state.counters["memory_used_percent"] = Percent(zone.bytes - zone.free_bytes, zone.bytes);
}

// Each repeat appends four times the zone.
Case AppendsBeside(const TargetSpec& target, uint64_t idle_files, uint64_t zone) {
  const auto workspace =
      MakeWorkspace(target, {zone, 5 * zone + idle_files * FileSet::kBytesPerFile});
  FileSet(workspace, idle_files).Create();
  const int fd = workspace->Create(workspace->root(), "log");
  const auto run = [=](benchmark::State& state) {
    constexpr uint64_t kBytes = 4 * kKiB;
    const Buffer buffer(kBytes);
    workspace->Truncate(fd);
    Checked(ulibfs_quiesce(workspace->volume()));
    uint64_t end = 0;
    for (; end < zone; end += kBytes) workspace->Write(fd, buffer, end);
    const uint64_t count = 3 * zone / kBytes;
    while (state.KeepRunning()) {
      double sum = 0;
      double worst = 0;
      for (uint64_t i = 0; i < count; i++, end += kBytes) {
        const double seconds = SecondsOf([&] { workspace->Write(fd, buffer, end); });
        sum += seconds;
        worst = std::max(worst, seconds);
      }
      state.SetIterationTime(sum / static_cast<double>(count));
      state.counters["max_us"] = worst * 1e6;
    }
    Checked(ulibfs_quiesce(workspace->volume()));
  };
  return {.name = {fmt::format("append-beside-{}", idle_files), target.name},
          .run = run,
          .durability = workspace->durability(),
          .once = true};
}

}  // namespace

std::vector<Case> PrepareCapacity(const Settings& settings) {
  const Workspace::Sizing sizing{20 * kMiB, settings.quick ? 8 * kMiB : 2 * kGiB};
  const uint64_t files = settings.quick ? 2048 : 131'072;
  std::vector<Case> cases;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    const uint64_t zone = (settings.quick ? 16 : 64) * kMiB;
    const Case few = AppendsBeside(target, 1000, zone);
    const auto add = [&](std::string workload, auto run) {
      cases.push_back({{std::move(workload), target.name}, run, {}, 0, few.durability, true});
    };
    for (const uint64_t bytes : {4 * kKiB, 16 * kKiB, 72 * kKiB, 128 * kKiB}) {
      add("fill-" + ShortSize(bytes),
          [=](benchmark::State& state) { Fill(state, target, sizing, bytes); });
    }
    add("thin-out", [=](benchmark::State& state) { ThinOut(state, target, files); });
    cases.push_back(few);
    cases.push_back(AppendsBeside(target, settings.quick ? 3000 : 1'000'000, zone));
    cases.back().peer = few.name;
  }
  return cases;
}

}  // namespace mssdfs::bench
