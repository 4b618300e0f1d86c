// What snapshots and clones cost, and what they cost others.
#include <fmt/core.h>

#include <atomic>
#include <future>

#include "tools/bench/fixtures/file_set.h"
#include "tools/bench/fixtures/file_work.h"
#include "tools/bench/fixtures/stopwatch.h"

namespace mssdfs::bench {
namespace {

using Run = std::function<void(benchmark::State&)>;

double TimeSnapshot(const Workspace& workspace, const std::string& name) {
  return SecondsOf([&] { Checked(ulibfs_snapshot_create(workspace.volume(), name.c_str())); });
}

// One thread overwrites at random in the memory zone, and times each call.
Run SnapshotUnderAWriter(const TargetSpec& target, uint64_t bytes) {
  return [=](benchmark::State& state) {
    const auto workspace =
        MakeWorkspace(target, {bytes + bytes / 4 + 32 * kMiB, 2 * bytes + 64 * kMiB});
    const std::shared_ptr<LargeFile> file = LargeFile::Make(workspace, bytes);
    std::atomic<bool> done = false;
    std::future<double> longest = std::async(std::launch::async, [&] {
      Payloads payloads(4 * kKiB);
      RandomOffsets offsets(bytes, 4 * kKiB);
      double seconds = 0;
      while (!done)
        seconds = std::max(
            seconds, SecondsOf([&] { file->Write(payloads.Next(4 * kKiB), offsets.Next()); }));
      return seconds;
    });
    const auto stop = [](std::atomic<bool>* flag) { *flag = true; };
    std::unique_ptr<std::atomic<bool>, decltype(stop)> stopper(&done);
    while (state.KeepRunning()) state.SetIterationTime(TimeSnapshot(*workspace, "busy"));
    stopper.reset();
    state.counters["longest_write_ms"] = longest.get() * 1e3;
  };
}

Run SnapshotOfOneChange(const TargetSpec& target, uint64_t files) {
  const auto workspace =
      MakeWorkspace(target, {64 * kMiB, files * FileSet::kBytesPerFile + 256 * kMiB});
  FileSet(workspace, files).Create();
  TimeSnapshot(*workspace, "base");
  const int fd = workspace->Open(workspace->root(), FileSet::PathOf(files / 2).data(), O_RDWR);
  return [=, payloads = std::make_shared<Payloads>(100)](benchmark::State& state) {
    constexpr int kSnapshots = 10;
    while (state.KeepRunning()) {
      double sum = 0;
      for (int i = 0; i < kSnapshots; i++) {
        workspace->Write(fd, payloads->Next(100), 0);
        sum += TimeSnapshot(*workspace, "next");
        Checked(ulibfs_snapshot_delete(workspace->volume(), "next"));
      }
      state.SetIterationTime(sum / kSnapshots);
    }
  };
}

// Returns the copy and then the clone of one file on flash.
std::array<Run, 2> CopyAndClone(const TargetSpec& target, uint64_t bytes) {
  const auto workspace = MakeWorkspace(target, {64 * kMiB, 2 * bytes + 64 * kMiB});
  const int from = workspace->Create(workspace->root(), "from");
  const auto buffer = std::make_shared<Buffer>(4 * kMiB);
  for (uint64_t at = 0; at < bytes; at += 4 * kMiB) {
    StopIfInterrupted();
    workspace->Write(from, *buffer, at);
  }
  Checked(ulibfs_write_back(workspace->volume(), from));
  const auto timed = [=](const std::function<void(int)>& fill) -> Run {
    return [=](benchmark::State& state) {
      const int to = workspace->Open(workspace->root(), ".", O_RDWR | O_TMPFILE);
      while (state.KeepRunning()) state.SetIterationTime(SecondsOf([&] { fill(to); }));
      workspace->Close(to);
    };
  };
  const auto copy = [=](int to) {
    for (uint64_t at = 0; at < bytes; at += 4 * kMiB) {
      StopIfInterrupted();
      workspace->Read(from, *buffer, at);
      workspace->Write(to, *buffer, at);
    }
  };
  return {timed(copy), timed([=](int to) {
            Checked(ulibfs_clone_range(workspace->volume(), from, 0, to, 0, 0));
          })};
}

// The file is written after the snapshots, so that it is in memory.
void AddCallsInMemory(const TargetSpec& target, uint64_t bytes, int snapshots,
                      std::vector<Case>& cases) {
  constexpr uint64_t kPage = 4 * kKiB;
  const auto workspace = MakeWorkspace(target, {3 * bytes + 32 * kMiB, 256 * kMiB});
  for (int i = 0; i < snapshots; i++) {
    workspace->Close(workspace->Create(workspace->root(), std::to_string(i).c_str()));
    TimeSnapshot(*workspace, std::to_string(i));
  }
  const auto file = std::make_shared<WorkedFile>(LargeFile::Make(workspace, bytes));
  const auto add = [&](const std::string& workload, Run run) {
    cases.push_back({{fmt::format("{}-with-{}", workload, snapshots), target.name},
                     std::move(run),
                     {workload + "-with-0", target.name},
                     kPage});
  };
  add("read-4K", file->RandomReads(kPage));
  add("write-4K", file->RandomWrites(kPage));
  add("append-4K", file->Appends(kPage));
}

}  // namespace

std::vector<Case> PrepareSnapshots(const Settings& settings) {
  std::vector<Case> cases;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    const size_t first = cases.size();
    const auto add = [&](const std::string& workload, Run run, const std::string& peer) {
      cases.push_back({.name = {workload, target.name},
                       .run = std::move(run),
                       .peer = {peer, target.name},
                       .once = true});
    };
    add("under-a-writer", SnapshotUnderAWriter(target, settings.quick ? 24 * kMiB : kGiB), "");
    for (const uint64_t files : {1000, settings.quick ? 3000 : 1'000'000})
      add(fmt::format("one-change-{}", files), SnapshotOfOneChange(target, files),
          "one-change-1000");
    for (const int snapshots : {0, settings.quick ? 3 : 100})
      AddCallsInMemory(target, settings.quick ? 4 * kMiB : 256 * kMiB, snapshots, cases);
    const std::string durability = Workspace(target, {16 * kMiB}).durability();
    for (Case& each : std::span(cases).subspan(first)) each.durability = durability;
  }
  return cases;
}

std::vector<Case> PrepareClone(const Settings& settings) {
  std::vector<Case> cases;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    const uint64_t bytes = settings.quick ? 16 * kMiB : 10 * kGiB;
    const auto [copy, clone] = CopyAndClone(target, bytes);
    const std::string durability = Workspace(target, {16 * kMiB}).durability();
    cases.push_back({{"copy", target.name}, copy, {"clone", target.name}, bytes, durability, true});
    cases.push_back({{"clone", target.name}, clone, {}, bytes, durability, true});
  }
  return cases;
}

}  // namespace mssdfs::bench
