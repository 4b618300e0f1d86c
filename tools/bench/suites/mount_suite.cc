// `mssdfs mount`: calls on names beside another FUSE file system, and a warm tree beside the peers.
#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "tools/bench/fixtures/directory_life.h"
#include "tools/bench/fixtures/program.h"
#include "tools/bench/fixtures/server_process.h"
#include "tools/bench/fixtures/source_tree.h"
#include "tools/bench/fixtures/stopwatch.h"
#include "tools/bench/suite.h"
#include "tools/common/sizes.h"

namespace mssdfs::bench {
namespace {

// This process reaches the volume through FUSE alone, since the kernel may cache only while the
// server is the only client.
struct VolumeThroughFuse {
  explicit VolumeThroughFuse(uint64_t zone_bytes) : volume(zone_bytes, zone_bytes) {}

  const ScratchVolume volume;
  const std::string durability = InfoOf(MountVolume(volume.path(), "")).durability;
  const ScratchTree point{volume.path()};
  const ServerProcess server = MountThroughFuse(volume.path(), point.path());
};

struct TmpfsThroughBindfs {
  const ScratchTree source{"/dev/shm"};
  const ScratchTree point{"/dev/shm"};
  const ServerProcess server{"bindfs",
                             {"-f", "--no-allow-other", source.path(), point.path()},
                             [this] { return IsFuseMount(point.path()); }};
};

// A directory to measure in, which lasts as long as `mount` does.
struct TreePlace {
  std::string target;
  std::string directory;
  std::shared_ptr<void> mount = {};
  std::string durability = {};
};

// The object is destroyed before its place is unmounted.
template <typename Object, typename... Arguments>
std::shared_ptr<Object> MakeInPlace(const TreePlace& place, const Arguments&... arguments) {
  return {new Object(arguments...), [mount = place.mount](const Object* object) { delete object; }};
}

std::vector<Case> CasesOfNames(const TreePlace& place, const Settings& settings) {
  const uint64_t entries = settings.quick ? 30 : 5000;
  const TargetSpec directory = {place.directory, TargetSpec::Kind::kDirectory, ""};
  const auto life = std::make_shared<DirectoryLife>(
      MakeInPlace<Workspace>(place, directory, Workspace::Sizing{}), entries, entries);
  std::vector<Case> cases;
  for (const char* call : {"create", "rename", "unlink"}) {
    Case& each = cases.emplace_back(life->CaseOf(call));
    each.name = {call, place.target};
    each.peer = {call, "bindfs"};
    each.durability = place.durability;
  }
  return cases;
}

std::vector<Case> CasesOfTree(const TreePlace& place, const Settings& settings, bool has_git) {
  const auto tree = MakeInPlace<SourceTree>(place, place.directory, settings.quick ? 40 : 4000);
  std::vector<Case> cases;
  const auto add = [&](const char* workload, void (SourceTree::*work)() const) {
    const auto run = [tree, work](benchmark::State& state) {
      const auto once = [&] { (*tree.*work)(); };
      // The first run warms whatever caches there are.
      once();
      while (state.KeepRunning()) state.SetIterationTime(SecondsOf(once));
    };
    cases.push_back({.name = {workload, place.target},
                     .run = run,
                     .peer = OnFirstDirectory(settings, workload),
                     .durability = place.durability,
                     .once = true});
  };
  add("grep", &SourceTree::Grep);
  if (has_git) {
    tree->Commit();
    add("git-status", &SourceTree::Status);
  }
  return cases;
}

}  // namespace

std::vector<Case> PrepareMount(const Settings& settings) {
  if (!HasPlainMssdfs(settings)) return {};
  if (!CanMountThroughFuse()) {
    fmt::print(stderr, "mssdfs bench: skipped mssdfs-mount, since FUSE is not available\n");
    return {};
  }
  const auto volume = std::make_shared<VolumeThroughFuse>((settings.quick ? 32 : 512) * kMiB);
  const TreePlace ours = {"mssdfs-mount", volume->point.path(), volume, volume->durability};

  std::vector<std::vector<Case>> names = {CasesOfNames(ours, settings)};
  if (IsInstalledOrSkipped("bindfs")) {
    const auto bindfs = std::make_shared<TmpfsThroughBindfs>();
    names.push_back(CasesOfNames({"bindfs", bindfs->point.path(), bindfs}, settings));
  }
  const bool has_git = IsInstalledOrSkipped("git");
  std::vector<std::vector<Case>> trees = {CasesOfTree(ours, settings, has_git)};
  for (const TargetSpec& target : settings.targets) {
    if (HasDirectory(target))
      trees.push_back(CasesOfTree({target.name, DirectoryOfTarget(target)}, settings, has_git));
  }
  std::vector<Case> cases = ByWorkload(names);
  std::ranges::move(ByWorkload(trees), back_inserter(cases));
  return cases;
}

}  // namespace mssdfs::bench
