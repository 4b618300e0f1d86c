// Several threads and several processes beside one, on files of their own and on shared ones.
#include <fmt/core.h>
#include <sched.h>

#include <algorithm>

#include "tools/bench/fixtures/directory_life.h"
#include "tools/bench/scaling/pattern.h"
#include "tools/common/machine.h"

namespace mssdfs::bench {
namespace {

std::vector<Pattern> ChoosePatterns(const std::vector<std::string>& names) {
  std::vector<Pattern> patterns(DataPatterns().begin(), DataPatterns().end());
  patterns.insert(patterns.end(), NamePatterns().begin(), NamePatterns().end());
  std::erase_if(patterns, [&](const Pattern& pattern) {
    return !names.empty() && std::ranges::none_of(names, [&](const std::string& name) {
      return name == pattern.name || (!name.empty() && name == pattern.in_fxmark);
    });
  });
  return patterns;
}

int UsableCores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof(cores), &cores) == 0 ? CPU_COUNT(&cores) : CPU_SETSIZE;
}

// How much there is to do. Workers that outnumber the cores divide the cores' work among them, and
// more than two divide the bytes of two files.
struct Amounts {
  explicit Amounts(const Settings& settings)
      : file_bytes(LargeFile::UsualBytes(settings) / 8),
        calls(settings.quick ? 64 : (GuestAccelerator().empty() ? 16'384 : 2048)) {}

  uint64_t FileBytesOf(const WorkerGroup& group) const {
    return AlignDown(2 * file_bytes / std::max(group.workers, 2), 64 * kKiB);
  }
  uint64_t CountOf(const Pattern& pattern, const WorkerGroup& group) const {
    const uint64_t count =
        pattern.needs == Pattern::kFileSystem ? calls : file_bytes / pattern.bytes_per_operation;
    return count * std::min(cores, group.workers) / group.workers;
  }

  uint64_t file_bytes;
  uint64_t calls;
  int cores = UsableCores();
};

// What the cases of one target have in common.
struct Ground {
  std::shared_ptr<Workspace> workspace;
  std::shared_ptr<LargeFile> shared_file = {};
  std::shared_ptr<LargeFile> bare_memory = {};
};

Ground MakeGround(const TargetSpec& target, const std::vector<Pattern>& patterns,
                  const Amounts& amounts, int most_workers) {
  // No pattern has both large files and many names.
  const uint64_t name_bytes =
      amounts.calls * std::min(amounts.cores, most_workers) * DirectoryLife::kBytesPerEntry;
  const uint64_t bytes = amounts.file_bytes + std::max(2 * amounts.file_bytes, name_bytes);
  Ground ground{MakeWorkspace(target, Workspace::Sizing::InMemory(target, bytes))};
  if (std::ranges::count(patterns, Pattern::kSharedFile, &Pattern::needs) != 0)
    ground.shared_file = LargeFile::Make(ground.workspace, amounts.file_bytes);
  if (ground.workspace == nullptr)
    ground.bare_memory = LargeFile::Make(nullptr, 2 * amounts.file_bytes);
  return ground;
}

double RunOnce(const Ground& ground, const Pattern& pattern, const WorkerGroup& group,
               const Amounts& amounts) {
  const Workspace* const workspace = ground.workspace.get();
  if (workspace != nullptr) workspace->MakeDirectory(workspace->root(), "shared");
  const double seconds = group.SecondsEach([&](const Worker& worker) {
    Job job{.worker = worker,
            .workspace = ground.workspace,
            .own_directory = -1,
            .shared_directory = -1,
            .shared_file = ground.shared_file,
            .bare_memory = ground.bare_memory,
            .file_bytes = amounts.FileBytesOf(group),
            .count = amounts.CountOf(pattern, group)};
    if (workspace == nullptr) return pattern.run(job);
    const std::string own = fmt::format("worker-{}", worker.number());
    job.own_directory = workspace->NewDirectory(own);
    job.shared_directory = workspace->Open(workspace->root(), "shared", O_RDONLY | O_DIRECTORY);
    pattern.run(job);
    workspace->Close(job.shared_directory);
    workspace->Close(job.own_directory);
    workspace->Remove(workspace->root(), own.c_str(), AT_REMOVEDIR);
  });
  if (workspace != nullptr) workspace->Remove(workspace->root(), "shared", AT_REMOVEDIR);
  return seconds;
}

}  // namespace

bool IsScalingWorkload(const std::string& name) { return !ChoosePatterns({name}).empty(); }

std::string ListScalingWorkloads() {
  std::string text;
  for (const Pattern& pattern : ChoosePatterns({})) {
    text += fmt::format(" {}", pattern.name);
    if (*pattern.in_fxmark != '\0') text += fmt::format(" ({})", pattern.in_fxmark);
  }
  return text;
}

std::vector<Case> PrepareScaling(const Settings& settings) {
  const std::vector<Pattern> patterns = ChoosePatterns(settings.scaling_workloads);
  const std::vector<WorkerGroup> groups = WorkerGroup::ForCounts(settings.worker_counts);
  const int most_workers = std::ranges::max(groups, {}, &WorkerGroup::workers).workers;
  const Amounts amounts(settings);
  std::vector<std::vector<Case>> by_target;
  for (const TargetSpec& target : settings.targets) {
    const Ground ground = MakeGround(target, patterns, amounts, most_workers);
    std::vector<Case>& cases = by_target.emplace_back();
    for (const Pattern& pattern : patterns) {
      if (ground.workspace == nullptr && pattern.needs == Pattern::kFileSystem) continue;
      for (const WorkerGroup& group : groups) {
        const auto run = [=](benchmark::State& state) {
          while (state.KeepRunning())
            state.SetIterationTime(RunOnce(ground, pattern, group, amounts));
        };
        cases.push_back(
            {.name = {fmt::format("{}-{}", pattern.name, group.name()), target.name},
             .run = run,
             .peer = {fmt::format("{}-{}", pattern.name, groups[0].name()), target.name},
             .bytes_per_operation = pattern.bytes_per_operation,
             .durability = ground.workspace ? ground.workspace->durability() : "",
             .once = true,
             .peer_is_one_worker = true});
      }
    }
  }
  return ByWorkload(by_target);
}

}  // namespace mssdfs::bench
