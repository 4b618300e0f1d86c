#include "tools/traffic/peers.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "tools/failure.h"

namespace mssdfs::traffic {
namespace {

// Runs this program again, and returns its output, or nothing if it failed.
std::optional<std::string> RunSelf(std::vector<std::string> words) {
  std::vector<char*> arguments;
  arguments.reserve(words.size() + 1);
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) throw Failure("cannot make a pipe: " + ErrnoText());
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  pid_t child = 0;
  const int error =
      posix_spawn(&child, "/proc/self/exe", &actions, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);
  std::string output;
  char buffer[1 << 16];
  for (ssize_t got = 0; (got = read(ends[0], buffer, sizeof(buffer))) > 0;) {
    output.append(buffer, got);
  }
  close(ends[0]);
  if (error != 0) throw Failure("cannot start mssdfs vm: " + ErrnoText(error));
  int status = 0;
  if (waitpid(child, &status, 0) != child || status != 0) return std::nullopt;
  return output;
}

std::string Record(const std::string& peer, Size size, const std::vector<std::string>& workloads) {
  fmt::print(stderr, "mssdfs bench: running {} in the guest\n", peer);
  // The peer's disk is as large as the scratch volume, and keeps every workload's files.
  const int gibibytes = std::max(1, 128 / size.scale) + size.threads / 16;
  std::vector<std::string> words = {"mssdfs",
                                    "vm",
                                    "--block-zone",
                                    fmt::format("{}G", gibibytes),
                                    "--",
                                    "mssdfs-peer-tracer",
                                    peer,
                                    std::to_string(size.scale),
                                    std::to_string(size.threads)};
  words.insert(words.end(), workloads.begin(), workloads.end());
  std::optional<std::string> output = RunSelf(std::move(words));
  if (output) return std::move(*output);
  throw Failure(fmt::format("{} did not run in the guest; --on mssdfs leaves the peers out", peer));
}

}  // namespace

std::vector<BlockTrace> TracesOf(const std::string& peer, const std::vector<Workload>& workloads,
                                 Size size, const std::optional<std::string>& folder) {
  std::error_code error;
  if (folder) std::filesystem::create_directories(*folder, error);
  if (error)
    throw Failure(fmt::format("{}: {}; --traces takes a folder", *folder, error.message()));
  std::vector<BlockTrace> traces;
  std::vector<std::string> missing;
  for (const Workload& workload : workloads) {
    const std::string name =
        fmt::format("{}-{}-{}-{}.trace", peer, workload.name, size.scale, size.threads);
    BlockTrace& trace = traces.emplace_back(BlockTrace{folder ? *folder + "/" + name : name, ""});
    if (folder) trace.text = (std::ostringstream() << std::ifstream(trace.name).rdbuf()).str();
    if (trace.text.empty()) missing.emplace_back(workload.name);
  }
  if (missing.empty()) return traces;

  std::istringstream recorded(Record(peer, size, missing));
  for (BlockTrace& trace : traces) {
    if (!trace.text.empty()) continue;
    for (std::string line; line != "end" && std::getline(recorded, line);)
      trace.text += line + '\n';
    if (folder && !(std::ofstream(trace.name) << trace.text << std::flush)) {
      throw Failure(fmt::format("cannot write {}: {}", trace.name, ErrnoText()));
    }
  }
  return traces;
}

}  // namespace mssdfs::traffic
