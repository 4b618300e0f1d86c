// `mssdfs bench traffic`: the file workloads on the modelled device, beside real ext4 and F2FS.
#ifndef MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_H_
#define MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_H_

#include <optional>

#include "emu/firmware/profile.h"
#include "tools/sim/usage_report.h"
#include "tools/traffic/model_speed.h"
#include "tools/traffic/workloads.h"

namespace mssdfs::traffic {

struct Experiment {
  std::vector<std::string> targets;  // the words of --on
  std::vector<Workload> workloads;
  Size size;
  firmware::Profile profile;  // at full scale
  std::optional<std::string> traces;
};

// A peer's bytes over those of the first mssdfs target, for each workload.
struct Ratios {
  double best() const;
  double mean() const;
  double geometric_mean() const;

  const char* name;
  std::vector<double> each = {};
};

struct Comparison {
  std::string peer;
  std::string target;
  Ratios device_writes{"device_writes"};
  Ratios metadata{"metadata"};  // with the journal
  Ratios flash{"flash"};        // read and written
};

struct Outcome {
  firmware::Profile profile;   // as scaled
  std::vector<UsageRow> rows;  // by workload, and then by target
  std::vector<Comparison> comparisons;
  std::vector<ModelSpeed> speeds;
};

// Leaves `speeds` empty. Throws Failure.
Outcome Measure(const Experiment& experiment);

}  // namespace mssdfs::traffic

#endif  // MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_H_
