#ifndef MSSDFS_TOOLS_CRASHTEST_CAMPAIGN_H_
#define MSSDFS_TOOLS_CRASHTEST_CAMPAIGN_H_

#include <cstdint>
#include <functional>
#include <vector>

#include "tools/crashtest/explorer.h"

namespace mssdfs::crashtest {

// What was done in one family and mode.
struct Coverage {
  Mode mode;
  const Family* family;
  uint64_t workloads = 0;  // the last of a campaign may have been cut short
  uint64_t crash_states = 0;
  double seconds = 0;
};

struct Campaign {
  uint64_t Workloads() const;
  uint64_t CrashStates() const;

  std::vector<Coverage> coverage;
  std::vector<Finding> findings;
};

// What a campaign covers.
struct Scope {
  std::vector<Mode> modes;
  const Family* family = nullptr;  // all of them if null
  bool sim = false;                // on the firmware model
  PersistenceDomain domain = PersistenceDomain::kMemoryController;
};

// Takes turns among the modes and families, so that a short campaign samples them all. It ends
// early once it has several findings. `progress` is called between workloads.
Campaign RunCampaign(const Scope& scope, uint64_t seed, double seconds,
                     const std::function<void(const Campaign&)>& progress);

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_CAMPAIGN_H_
