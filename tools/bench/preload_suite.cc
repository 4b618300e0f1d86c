// What `mssdfs run` adds to a call on the volume, to one outside it, and to starting a process.
#include <fmt/core.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <memory>

#include "tools/bench/suite.h"
#include "tools/bench/volume.h"
#include "tools/scratch_volume.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::bench {
namespace {

using Words = std::vector<std::string>;

// Runs a command that prints what mssdfs-call-timer does.
void Report(const Words& command, benchmark::State& state) {
  std::vector<char*> words;
  for (const std::string& word : command) words.push_back(const_cast<char*>(word.c_str()));
  words.push_back(nullptr);
  const UniqueFd output(memfd_create("time", MFD_CLOEXEC));
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
  pid_t child = 0;
  const int error = posix_spawn(&child, words[0], &actions, nullptr, words.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) throw Failure(fmt::format("cannot run {}: {}", words[0], ErrnoText(error)));
  int status = 0;
  double seconds = 0;
  const bool ended = TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && status == 0;
  std::ifstream figures(fmt::format("/proc/self/fd/{}", output.get()));
  if (!ended || !(figures >> seconds)) throw Failure("mssdfs-call-timer failed");
  state.SetIterationTime(seconds);
  if (double direct = 0; figures >> direct) {
    state.counters["added_ns"] = (seconds - direct) * 1e9;
    state.counters["added_percent"] = (seconds / direct - 1) * 100;
  }
}

}  // namespace

std::vector<Case> PreparePreload(const Settings& settings) {
  const auto is_mssdfs = [](const TargetSpec& target) { return target.name == "mssdfs"; };
  if (std::none_of(settings.targets.begin(), settings.targets.end(), is_mssdfs)) return {};
  constexpr uint64_t kZoneBytes = 64 << 20;
  const auto volume = std::make_shared<ScratchVolume>(kZoneBytes, kZoneBytes);
  const std::string durability = InfoOf(MountVolume(volume->path(), "")).durability;
  const std::filesystem::path self = std::filesystem::read_symlink("/proc/self/exe");
  const std::string timer = self.parent_path() / "mssdfs-call-timer";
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
  const auto under_run = [&](Words words) {
    words.insert(words.begin(), {self, "run", volume->path(), "--at", prefix, "--", timer});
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
