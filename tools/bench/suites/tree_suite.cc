// Everyday work on a tree of sources: by unmodified programs under `mssdfs run`, and a copy onto a
// volume that has both zones on the disk.
#include <fmt/core.h>

#include <algorithm>
#include <fstream>
#include <sstream>

#include "tools/bench/fixtures/program.h"
#include "tools/bench/fixtures/source_tree.h"
#include "tools/bench/fixtures/stopwatch.h"
#include "tools/bench/fixtures/workspace.h"
#include "tools/bench/suite.h"

namespace mssdfs::bench {
namespace {

namespace fs = std::filesystem;

// A clone of the tree, on a volume or in a directory. Its commands are timed whole, so on a volume
// the times include the start of `run`.
class Checkout {
 public:
  Checkout(const TargetSpec& target, const SourceTree& origin, bool quick)
      : origin_(origin),
        parent_(HasDirectory(target) ? DirectoryOfTarget(target) : ScratchParent()) {
    if (HasDirectory(target)) return;
    const uint64_t zone_bytes = (quick ? 32 : 512) * kMiB;
    const std::string& volume = volume_.emplace(zone_bytes, zone_bytes).path();
    launcher_ = UnderRun(volume, parent_.path());
  }

  std::string durability() const {
    return volume_ ? InfoOf(MountVolume(volume_->path(), "")).durability : "";
  }

  // These return seconds.
  double Clone() {
    Run({"rm", "-rf", path_});
    cloned_ = true;
    return Time(
        GitCommand({"clone", "--quiet", "--template=", "--no-hardlinks", origin_.path(), path_}));
  }
  double Status() { return Time(PrepareStatus()); }
  // As typed in a shell that is under `run` already.
  double StatusInShell() {
    Words timed = {"env",
                   "LC_ALL=C",
                   "bash",
                   "-c",
                   R"(start=$EPOCHREALTIME; "$@" && echo $start $EPOCHREALTIME)",
                   "bash"};
    std::ranges::copy(PrepareStatus(), std::back_inserter(timed));
    double start = 0;
    double end = 0;
    if (!(std::istringstream(Run(timed)) >> start >> end))
      throw Failure("bash did not time git status");
    return end - start;
  }
  double Make() {
    if (!cloned_) Clone();
    Run({"find", path_, "-name", "*.o", "-delete"});
    return Time({"env", "-u", "MAKEFLAGS", "make", "-s", "-j2", "-C", path_});
  }

 private:
  // Git reads every file that is as new as the index, and then writes the index again.
  Words PrepareStatus() {
    if (!cloned_) Clone();
    Run({"find", path_, "-name", "*.c", "-exec", "touch", "-d", "2001-01-01", "{}", "+"});
    Words status = GitCommand({"-C", path_, "status", "--porcelain"});
    if (const std::string changes = Run(status); !changes.empty())
      throw Failure("git status found changes in a clean tree: " + changes);
    return status;
  }
  std::string Run(Words command) const {
    command.insert(command.begin(), launcher_.begin(), launcher_.end());
    return OutputOf(command);
  }
  double Time(const Words& command) const {
    return SecondsOf([&] { Run(command); });
  }

  const SourceTree& origin_;
  const ScratchTree parent_;
  const std::string path_ = parent_.path() + "/clone";
  std::optional<ScratchVolume> volume_;
  Words launcher_;
  bool cloned_ = false;
};

// Each file and each name is durable before the next is begun. Returns the number of files.
int CopySynced(const fs::path& from, const Workspace& place, int directory) {
  int files = 0;
  for (const fs::directory_entry& entry : fs::directory_iterator(from)) {
    const std::string name = entry.path().filename();
    if (name == ".git") continue;
    if (entry.is_directory()) place.MakeDirectory(directory, name.c_str());
    const int fd = entry.is_directory()
                       ? place.Open(directory, name.c_str(), O_RDONLY | O_DIRECTORY)
                       : place.Create(directory, name.c_str());
    if (entry.is_directory()) {
      files += CopySynced(entry, place, fd);
    } else {
      const std::string text = (std::ostringstream() << std::ifstream(entry.path()).rdbuf()).str();
      place.Write(fd, std::as_bytes(std::span(text)), 0);
      place.Sync(fd);
      files++;
    }
    place.Close(fd);
    place.Sync(directory);
  }
  return files;
}

Case CaseOfCopy(const TargetSpec& target, const std::shared_ptr<SourceTree>& tree) {
  constexpr Workspace::Sizing kOnDisk{
      .memory_zone_bytes = 64 * kMiB, .block_zone_bytes = 16 * kMiB, .memory_on_disk = true};
  const auto run = [=](benchmark::State& state) {
    while (state.KeepRunning()) {
      const Workspace place(target, kOnDisk);
      int files = 0;
      const double seconds =
          SecondsOf([&] { files = CopySynced(tree->path(), place, place.root()); });
      state.SetIterationTime(seconds / files);
    }
  };
  return {.name = {"copy-on-disk", target.name},
          .run = run,
          .durability = Workspace(target, kOnDisk).durability(),
          .once = true};
}

std::vector<Case> CasesOfPrograms(const TargetSpec& target, const std::shared_ptr<SourceTree>& tree,
                                  bool quick) {
  const auto checkout = std::make_shared<Checkout>(target, *tree, quick);
  std::vector<Case> cases;
  for (const auto& [workload, work] :
       {std::pair("git-clone", &Checkout::Clone), std::pair("git-status", &Checkout::Status),
        std::pair("git-status-in-shell", &Checkout::StatusInShell),
        std::pair("make", &Checkout::Make)}) {
    const auto run = [tree, checkout, work = work](benchmark::State& state) {
      while (state.KeepRunning()) state.SetIterationTime((*checkout.*work)());
    };
    cases.push_back({.name = {workload, target.name},
                     .run = run,
                     .durability = checkout->durability(),
                     .once = true});
  }
  return cases;
}

}  // namespace

std::vector<Case> PrepareTree(const Settings& settings) {
  const bool has_programs =
      IsInstalledOrSkipped("git") && IsInstalledOrSkipped("make") && IsInstalledOrSkipped("cc");
  const auto large = std::make_shared<SourceTree>(ScratchParent(), settings.quick ? 20 : 4000);
  const auto small = std::make_shared<SourceTree>(ScratchParent(), settings.quick ? 5 : 400);
  if (has_programs) large->Commit();
  std::vector<std::vector<Case>> lists;
  for (const TargetSpec& target : settings.targets) {
    if (target.name != "mssdfs" && !HasDirectory(target)) continue;
    lists.push_back(has_programs ? CasesOfPrograms(target, large, settings.quick)
                                 : std::vector<Case>());
    lists.back().push_back(CaseOfCopy(target, small));
  }
  std::vector<Case> cases = ByWorkload(lists);
  for (Case& each : cases) each.peer = OnFirstDirectory(settings, each.name.workload);
  return cases;
}

}  // namespace mssdfs::bench
