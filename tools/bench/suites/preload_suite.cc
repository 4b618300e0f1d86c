// What `mssdfs run` adds to a call on the volume, to one outside it, and to starting a process.

#include <algorithm>
#include <filesystem>
#include <memory>
#include <sstream>

#include "tools/bench/fixtures/program.h"
#include "tools/bench/fixtures/volume.h"
#include "tools/bench/suite.h"
#include "tools/common/scratch_volume.h"
#include "tools/common/support_files.h"

namespace mssdfs::bench {
namespace {

// Runs a command that prints what mssdfs-call-timer does.
void Report(const Words& command, benchmark::State& state) {
  std::istringstream figures(OutputOf(command));
  double seconds = 0;
  if (!(figures >> seconds)) throw Failure("mssdfs-call-timer printed no time");
  state.SetIterationTime(seconds);
  if (double direct = 0; figures >> direct) {
    state.counters["added_ns"] = (seconds - direct) * 1e9;
    state.counters["added_percent"] = (seconds / direct - 1) * 100;
  }
}

}  // namespace

std::vector<Case> PreparePreload(const Settings& settings) {
  if (!HasPlainMssdfs(settings)) return {};
  constexpr uint64_t kZoneBytes = 64 << 20;
  const auto volume = std::make_shared<ScratchVolume>(kZoneBytes, kZoneBytes);
  const std::string durability = InfoOf(MountVolume(volume->path(), "")).durability;
  const std::string timer = SupportFiles::Find().Require("bin/mssdfs-call-timer");
  const std::string prefix = "/mssd";
  const std::string host_file = volume->path() + "/host-file";

  std::vector<Case> cases;
  const auto add = [&](const CaseName& name, const CaseName& peer, const Words& command) {
    const auto run = [volume, command](benchmark::State& state) {
      for ([[maybe_unused]] auto _ : state) Report(command, state);
    };
    cases.push_back(
        {.name = name, .run = run, .peer = peer, .durability = durability, .once = true});
  };
  const auto under_run = [&](const Words& arguments) {
    Words words = UnderRun(volume->path(), prefix);
    words.push_back(timer);
    words.insert(words.end(), arguments.begin(), arguments.end());
    return words;
  };
  for (const std::string call : {"read-4K", "write-4K", "stat", "open-close"}) {
    add({"volume-" + call, "run"}, {},
        under_run({call, prefix + "/file", volume->path(), "/file"}));
  }
  for (const std::string call : {"read-4K", "write-4K", "stat", "stat-missing", "open-close"}) {
    add({"host-" + call, "run"}, {}, under_run({call, host_file}));
  }
  const CaseName plain = {"host-start", "plain"};
  add(plain, {}, {timer, "start", "/"});
  add({"host-start", "run"}, plain, under_run({"start", "/"}));
  add({"volume-start", "run"}, plain, under_run({"start", prefix}));
  return cases;
}

}  // namespace mssdfs::bench
