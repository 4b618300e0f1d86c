// Ten million empty files, whose metadata is thirty times the memory zone.
#include <fmt/core.h>
#include <sys/resource.h>

#include <algorithm>
#include <random>

#include "tools/bench/fixtures/file_set.h"
#include "tools/bench/fixtures/rounds.h"
#include "tools/bench/fixtures/stopwatch.h"
#include "tools/bench/suite.h"

namespace mssdfs::bench {
namespace {

constexpr std::array kHotCalls{"stat", "open", "rename"};

struct Counts {
  uint64_t files;
  uint64_t hot_files;
  uint64_t cold_stats;
};

// The kernel counts the sectors that it reads from a disk for this process.
double PagesRead() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return static_cast<double>(usage.ru_inblock) / 8;
}

// They were made before the others, so they have been evicted, and must come back by themselves.
class HotFiles {
 public:
  HotFiles(std::shared_ptr<Workspace> workspace, uint64_t count)
      : workspace_(std::move(workspace)), directory_(workspace_->NewDirectory("hot")) {
    for (uint64_t number = 0; number < count; number++) {
      names_.push_back(fmt::format("file-{}", number));
      workspace_->Close(workspace_->Create(directory_, names_.back().c_str()));
    }
    std::ranges::shuffle(names_, std::mt19937(1));
  }

  // Of one call, in a pass over all the files.
  double Time(std::string_view call) const {
    struct stat status = {};
    const double seconds = SecondsOf([&] {
      for (const std::string& name : names_) {
        if (call == "stat") workspace_->Stat(directory_, name.c_str(), &status);
        if (call == "open") workspace_->Close(workspace_->Open(directory_, name.c_str(), O_RDONLY));
        if (call != "rename") continue;
        workspace_->Rename(directory_, name.c_str(), "moved");
        workspace_->Rename(directory_, "moved", name.c_str());
      }
    });
    return seconds / static_cast<double>(names_.size());
  }

 private:
  const std::shared_ptr<Workspace> workspace_;
  const int directory_;
  std::vector<std::string> names_;
};

// The two volumes take turns, so that noise falls on both alike. Each gets its median pass.
void TimeHotFiles(const HotFiles& beside, const HotFiles& alone, Rounds::Results& results) {
  constexpr size_t kPasses = 31;
  for (const std::string call : kHotCalls) {
    std::array<std::vector<double>, 2> passes;
    for (size_t pass = 0; pass < 2 * kPasses; pass++)
      passes.at(pass % 2).push_back((pass % 2 == 0 ? beside : alone).Time(call));
    for (std::vector<double>& each : passes) std::ranges::sort(each);
    results["hot-" + call].seconds = passes[0][kPasses / 2];
    results["alone-" + call].seconds = passes[1][kPasses / 2];
  }
}

// By a name in an open directory, or else by a path from the root.
Rounds::Result TimeColdStats(const Workspace& workspace, Counts counts, bool by_name) {
  std::mt19937_64 random(by_name ? 1 : 2);
  const auto each = static_cast<double>(counts.cold_stats);
  Rounds::Result result;
  double pages = 0;
  struct stat status = {};
  for (uint64_t i = 0; i < counts.cold_stats; i++) {
    const uint64_t number = random() % counts.files;
    const FileSet::Name directory = by_name ? FileSet::DirectoryOf(number) : FileSet::Name{"."};
    const FileSet::Name name = by_name ? FileSet::NameOf(number) : FileSet::PathOf(number);
    const int in = workspace.Open(workspace.root(), directory.data(), O_RDONLY | O_DIRECTORY);
    const double before = PagesRead();
    result.seconds += SecondsOf([&] { workspace.Stat(in, name.data(), &status); }) / each;
    pages += PagesRead() - before;
    workspace.Close(in);
  }
  // Nothing is counted where the block zone is not on a disk.
  if (pages != 0) result.counters["flash_pages_read"] = pages / each;
  return result;
}

Workspace::Sizing SizingFor(Counts counts) {
  return {64 * kMiB, counts.files * FileSet::kBytesPerFile + 16 * kMiB};
}

Rounds::Results Live(const TargetSpec& target, Counts counts) {
  const bool ours = target.kind == TargetSpec::Kind::kMssdfs;
  // Few disks have inodes for them all. Fewer files fit the kernel's caches, which favours the
  // peer.
  if (!ours) counts.files /= 10;
  const auto workspace = MakeWorkspace(target, SizingFor(counts));
  const HotFiles hot(workspace, counts.hot_files);
  const FileSet set(workspace, counts.files);
  Rounds::Results results;
  const auto time = [&](const char* workload, const auto& work) {
    results[workload].seconds = SecondsOf(work) / static_cast<double>(counts.files);
  };
  time("create", [&] { set.Create(); });
  if (ours) {
    Checked(ulibfs_quiesce(workspace->volume()));
    results["cold-stat-name"] = TimeColdStats(*workspace, counts, /*by_name=*/true);
    results["cold-stat-path"] = TimeColdStats(*workspace, counts, /*by_name=*/false);
    TimeHotFiles(hot, HotFiles(MakeWorkspace(target, {64 * kMiB}), counts.hot_files), results);
  }
  struct stat status = {};
  time("stat", [&] {
    set.ForEach([&](uint64_t, int in, const char* name) { workspace->Stat(in, name, &status); });
  });
  time("unlink", [&] { set.Remove(); });
  return results;
}

}  // namespace

std::vector<Case> PrepareManyFiles(const Settings& settings) {
  const Counts counts = settings.quick ? Counts{3000, 100, 100} : Counts{10'000'000, 10'000, 2000};
  std::vector<std::vector<Case>> by_target;
  for (const TargetSpec& target : settings.targets) {
    if (target.kind == TargetSpec::Kind::kLimit) continue;
    const auto rounds = std::make_shared<Rounds>([=] { return Live(target, counts); });
    const std::string durability = Workspace(target, {16 * kMiB}).durability();
    std::vector<Case>& cases = by_target.emplace_back();
    const auto add = [&](const std::string& workload, const CaseName& peer) {
      cases.push_back(
          {{workload, target.name}, rounds->RunOf(workload), peer, 0, durability, true});
    };
    for (const char* call : {"create", "stat", "unlink"})
      add(call, {call, PeerTarget(settings, target)});
    if (target.kind != TargetSpec::Kind::kMssdfs) continue;
    add("cold-stat-name", {});
    add("cold-stat-path", {});
    for (const std::string call : kHotCalls) {
      add("alone-" + call, {});
      add("hot-" + call, {"alone-" + call, target.name});
    }
  }
  return ByWorkload(by_target);
}

}  // namespace mssdfs::bench
