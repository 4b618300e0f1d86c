// Two threads and two processes beside one, on files of their own and on one file.
#include <fmt/core.h>

#include "tools/bench/fixtures/large_file.h"
#include "tools/bench/fixtures/worker_group.h"

namespace mssdfs::bench {
namespace {

constexpr uint64_t kPage = 4 * kKiB;
constexpr std::array kWorkerGroups{WorkerGroup{"1-thread", 1, WorkerGroup::kThreads},
                                   WorkerGroup{"2-threads", 2, WorkerGroup::kThreads},
                                   WorkerGroup{"2-processes", 2, WorkerGroup::kProcesses}};

using Files = std::array<std::shared_ptr<LargeFile>, 2>;
using Work = std::function<void(int, uint64_t)>;

enum class Access { kRead, kWrite };

Work AtRandom(const Files& files, Access access) {
  const bool writing = access == Access::kWrite;
  return [=](int worker, uint64_t count) {
    LargeFile& file = *files[worker];
    const Buffer buffer(kPage);
    RandomOffsets offsets(file, kPage, worker);
    for (uint64_t i = 0; i < count; i++) {
      writing ? file.Write(buffer, offsets.Next()) : file.Read(buffer, offsets.Next());
    }
  };
}

// It leaves the files full, as the others need them, and so it also pays for emptying them.
Work Appending(const Files& files) {
  return [=](int worker, uint64_t count) {
    LargeFile& file = *files[worker];
    const Buffer buffer(kPage);
    file.Truncate();
    for (uint64_t i = 0; i < count; i++) file.Write(buffer, i * kPage);
  };
}

Work CreatingAndUnlinking(const std::shared_ptr<Workspace>& workspace) {
  for (const char* worker : {"0", "1"}) workspace->MakeDirectory(workspace->root(), worker);
  return [=](int worker, uint64_t count) {
    const int own =
        workspace->Open(workspace->root(), std::to_string(worker).c_str(), O_RDONLY | O_DIRECTORY);
    for (uint64_t i = 0; i < count; i++) {
      workspace->Close(workspace->Create(own, "file"));
      workspace->Remove(own, "file");
    }
    workspace->Close(own);
  };
}

}  // namespace

std::vector<Case> PrepareScaling(const Settings& settings) {
  const uint64_t bytes = LargeFile::UsualBytes(settings) / 8 * 3;
  std::vector<std::vector<Case>> by_target;
  for (const TargetSpec& target : settings.targets) {
    const auto workspace = MakeWorkspace(target, Workspace::Sizing::InMemory(target, 3 * bytes));
    const Files own{LargeFile::Make(workspace, bytes), LargeFile::Make(workspace, bytes)};
    // Writers that have met on a file stay on their range locks, so a lone one never uses this
    // file.
    const auto common = LargeFile::Make(workspace, bytes);
    const Files shared{common, common};
    std::vector<Case>& cases = by_target.emplace_back();
    const auto add = [&](const char* stem, const Work& alone, const Work& together, uint64_t each,
                         uint64_t count) {
      for (const WorkerGroup& group : kWorkerGroups) {
        const auto run = [=,
                          work = group.workers == 1 ? alone : together](benchmark::State& state) {
          while (state.KeepRunning())
            state.SetIterationTime(group.Time(work, count) /
                                   static_cast<double>(count * group.workers));
        };
        cases.push_back({{fmt::format("{}-{}", stem, group.name), target.name},
                         run,
                         {fmt::format("{}-{}", stem, kWorkerGroups[0].name), target.name},
                         each,
                         own[0]->durability(),
                         true});
      }
    };
    const uint64_t pages = bytes / kPage;
    const Work reads = AtRandom(own, Access::kRead);
    const Work writes = AtRandom(own, Access::kWrite);
    add("read-private", reads, reads, kPage, pages);
    add("read-shared", reads, AtRandom(shared, Access::kRead), kPage, pages);
    add("write-private", writes, writes, kPage, pages);
    add("write-shared", writes, AtRandom(shared, Access::kWrite), kPage, pages);
    add("append-private", Appending(own), Appending(own), kPage, pages);
    if (workspace == nullptr) continue;
    const Work names = CreatingAndUnlinking(workspace);
    add("create-unlink", names, names, 0, pages / 8);
  }
  return ByWorkload(by_target);
}

}  // namespace mssdfs::bench
