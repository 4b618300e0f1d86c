#include "tools/bench/suite.h"

namespace mssdfs::bench {

std::span<const Suite> Suites() {
  static constexpr Suite kSuites[] = {
      {"io", "4 KiB random reads and appends", PrepareIo},
      {"strict", "random overwrites, in sync and in strict mode", PrepareStrict},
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
