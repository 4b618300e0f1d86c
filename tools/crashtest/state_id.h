#ifndef MSSDFS_TOOLS_CRASHTEST_STATE_ID_H_
#define MSSDFS_TOOLS_CRASHTEST_STATE_ID_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tools/crashtest/workloads.h"

namespace mssdfs::crashtest {

// Names a workload, and a crash state of it. As text:
// [sim-|eadr-]MODE-FAMILY-SEED-INDEX[-EVENT.OUTCOME]...
struct StateId {
  struct Cut {
    uint64_t event;    // of the trace: power fails just before it
    uint64_t outcome;  // see Outcomes
  };

  static std::optional<StateId> Parse(std::string_view text);
  std::string ToText() const;
  // For whatever is random at this state.
  uint64_t Hash() const;

  Mode mode = Mode::kSync;
  const Family* family = nullptr;
  uint64_t seed = 0;
  uint64_t index = 0;
  std::vector<Cut> cuts = {};  // each later one falls in the recovery from the one before
  bool sim = false;            // on the firmware model
  PersistenceDomain domain = PersistenceDomain::kMemoryController;  // or kCpuCache, without sim
};

inline const char* NameOf(Mode mode) { return mode == Mode::kStrict ? "strict" : "sync"; }
// Null if there is none.
const Family* FindFamily(std::string_view name);

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_STATE_ID_H_
