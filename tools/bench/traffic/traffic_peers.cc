#include "tools/bench/traffic/traffic_peers.h"

#include <fmt/core.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "tools/bench/fixtures/program.h"
#include "tools/common/failure.h"

namespace mssdfs::traffic {
namespace {

std::string Record(const std::string& peer, Size size, const std::vector<std::string>& workloads) {
  fmt::print(stderr, "mssdfs bench: running {} in the guest\n", peer);
  // The peer's disk is as large as the scratch volume, and keeps every workload's files.
  const int gibibytes = std::max(1, 128 / size.scale) + size.threads / 16;
  std::vector<std::string> words = {bench::OwnProgram(),
                                    "vm",
                                    "--block-zone",
                                    fmt::format("{}G", gibibytes),
                                    "--",
                                    "mssdfs-peer-tracer",
                                    peer,
                                    std::to_string(size.scale),
                                    std::to_string(size.threads)};
  words.insert(words.end(), workloads.begin(), workloads.end());
  try {
    return bench::OutputOf(words);
  } catch (const Failure& failure) {
    throw Failure(fmt::format("{}{} needs the guest; --on mssdfs leaves the peers out",
                              failure.what(), peer));
  }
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
