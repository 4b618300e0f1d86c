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

// Runs a command that prints a time.
double SecondsFrom(const Words& command) {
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
  if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) != child || status != 0 ||
      !(std::ifstream(fmt::format("/proc/self/fd/{}", output.get())) >> seconds)) {
    throw Failure("mssdfs-call-timer failed");
  }
  return seconds;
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
      for ([[maybe_unused]] auto _ : state) state.SetIterationTime(SecondsFrom(command));
    };
    cases.push_back(
        {.name = name, .run = run, .peer = peer, .durability = durability, .once = true});
  };
  const auto add_run = [&](const std::string& workload, const CaseName& peer, const char* call,
                           const std::string& path) {
    add({workload, "run"}, peer,
        {self, "run", volume->path(), "--at", prefix, "--", timer, call, path});
  };
  for (const char* call : {"read-4K", "write-4K", "stat", "open-close"}) {
    const CaseName peer = {fmt::format("volume-{}", call), "library"};
    add(peer, {}, {timer, call, "/file", volume->path()});
    add_run(peer.workload, peer, call, prefix + "/file");
  }
  for (const char* call : {"read-4K", "write-4K", "stat", "stat-missing", "open-close", "start"}) {
    const CaseName peer = {fmt::format("host-{}", call), "plain"};
    const std::string path = peer.workload == "host-start" ? volume->path() : host_file;
    add(peer, {}, {timer, call, path});
    add_run(peer.workload, peer, call, path);
  }
  add_run("volume-start", {"host-start", "plain"}, "start", prefix);
  return cases;
}

}  // namespace mssdfs::bench
