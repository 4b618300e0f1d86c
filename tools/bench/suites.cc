#include <algorithm>

#include "tools/bench/suite.h"

namespace mssdfs::bench {

std::span<const Suite> Suites() {
  static constexpr Suite kSuites[] = {
      {"io", "ctFS's six ways to use a large file, and small synced appends", PrepareIo, true},
      {"latency", "the slowest appends, partition moves included", PrepareLatency},
      {"names", "calls on names, in directories of a thousand to a million entries", PrepareNames},
      {"scaling", "FxMark's patterns and others, by several threads and processes", PrepareScaling},
      {"aged", "a volume that has been filled and churned, beside a new one", PrepareAged},
      {"capacity", "how much of the flash small files can fill, and what idle ones cost",
       PrepareCapacity},
      {"many-files", "ten million files on a memory zone of 64 MiB", PrepareManyFiles},
      {"snapshots", "what a snapshot takes, and what it costs writers", PrepareSnapshots},
      {"clone", "a clone of 10 GiB on flash, beside a copy", PrepareClone},
      {"pswap", "pswap beside memcpy, from one page to 4 GiB", PreparePswap},
      {"strict", "random overwrites, in sync and in strict mode", PrepareStrict, true},
      {"share", "how much of each size of write takes the byte path, with a 64K split",
       PrepareShare, true},
      {"spill", "synced random writes, with data 5 and 10 times the memory zone", PrepareSpill,
       true},
      {"adaptive", "the adaptive split beside the best fixed one", PrepareAdaptive, true},
      {"stream", "1 MiB reads and writes in order, through a file on flash", PrepareStream, true},
      {"uncached", "random reads of a file four times the size of the memory zone and the cache",
       PrepareUncached},
      {"writers", "threads and processes that write one file on flash", PrepareWriters, true},
      {"files", "create, delete, mkdir, rmdir, and five of Filebench's patterns", PrepareFiles,
       true},
      {"footprint", "a process's memory as its data grows tenfold", PrepareFootprint},
      {"preload", "what `mssdfs run` adds to a call, and to starting a process", PreparePreload},
      {"serve", "small writes through `mssdfs serve`, beside tmpfs and a mount", PrepareServe},
      {"serve-scaling", "two clients of `mssdfs serve` beside one", PrepareServeScaling},
      {"reverse-cache", "creating files through it, with reverse caching off and on",
       PrepareReverseCache},
      {"programs", "db_bench, SQLite and fio, under `run` and on `mount`", PreparePrograms},
      {"tree", "git and make under `run`, and a copy with both zones on the disk", PrepareTree},
      {"graph", "the file calls of GridGraph's preprocessing and PageRank", PrepareGraph},
      {"mappings", "loads and msync in large mappings, under `run`", PrepareMappings},
      {"mount", "calls on names through `mssdfs mount` beside bindfs, and grep and git there",
       PrepareMount},
      {"stops", "how often commands go on beside a process that SIGSTOP holds", PrepareStops},
      {"recovery", "mount after a process was killed", PrepareRecovery},
      {"fsck", "a check of the whole volume", PrepareFsck},
  };
  return kSuites;
}

const std::string& PeerTarget(const Settings& settings) {
  for (const TargetSpec& target : settings.targets) {
    if (target.kind == TargetSpec::Kind::kLimit) return target.name;
  }
  return settings.targets.front().name;
}

const std::string& PeerTarget(const Settings& settings, const TargetSpec& target) {
  const auto ours =
      std::ranges::find(settings.targets, TargetSpec::Kind::kMssdfs, &TargetSpec::kind);
  return HasDirectory(target) && ours != settings.targets.end() ? ours->name : PeerTarget(settings);
}

CaseName OnFirstDirectory(const Settings& settings, const std::string& workload) {
  const auto peer = std::ranges::find_if(settings.targets, HasDirectory);
  return peer != settings.targets.end() ? CaseName{workload, peer->name} : CaseName{};
}

bool HasPlainMssdfs(const Settings& settings) {
  return std::ranges::count(settings.targets, "mssdfs", &TargetSpec::name) != 0;
}

bool HasDirectory(const TargetSpec& target) {
  return target.kind == TargetSpec::Kind::kDirectory || target.kind == TargetSpec::Kind::kGuestPeer;
}

std::vector<Case> ByWorkload(const std::vector<std::vector<Case>>& lists) {
  std::vector<Case> cases;
  for (size_t place = 0, before = SIZE_MAX; before != cases.size(); place++) {
    before = cases.size();
    for (const std::vector<Case>& list : lists) {
      if (place < list.size()) cases.push_back(list[place]);
    }
  }
  return cases;
}

std::string ShortSize(uint64_t bytes) {
  const char* unit = "KMG";
  for (bytes /= 1024; bytes % 1024 == 0; bytes /= 1024) unit++;
  return std::to_string(bytes) + *unit;
}

}  // namespace mssdfs::bench
