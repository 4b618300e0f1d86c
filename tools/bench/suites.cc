#include "tools/bench/suite.h"

namespace mssdfs::bench {

std::span<const Suite> Suites() {
  static constexpr Suite kSuites[] = {
      {"io", "4 KiB random reads and appends", PrepareIo, true},
      {"strict", "random overwrites, in sync and in strict mode", PrepareStrict, true},
      {"share", "how much of each size of write takes the byte path, with a 64K split",
       PrepareShare, true},
      {"spill", "synced random writes, with data 5 and 10 times the memory zone", PrepareSpill,
       true},
      {"adaptive", "the adaptive split beside the best fixed one", PrepareAdaptive, true},
      {"stream", "1 MiB reads and writes in order, through a file on flash", PrepareStream, true},
      {"writers", "one and two threads that write one file", PrepareWriters, true},
      {"files", "create, delete, mkdir, rmdir, and five of Filebench's patterns", PrepareFiles,
       true},
      {"footprint", "a process's memory as its data grows tenfold", PrepareFootprint},
      {"preload", "what `mssdfs run` adds to a call, and to starting a process", PreparePreload},
      {"serve", "small writes through `mssdfs serve`, beside tmpfs and a mount", PrepareServe},
      {"reverse-cache", "creating files through it, with reverse caching off and on",
       PrepareReverseCache},
      {"programs", "db_bench, SQLite and fio, under `run` and on `mount`", PreparePrograms},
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

}  // namespace mssdfs::bench
