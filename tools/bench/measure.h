#ifndef MSSDFS_TOOLS_BENCH_MEASURE_H_
#define MSSDFS_TOOLS_BENCH_MEASURE_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tools/bench/suite.h"
#include "tools/common/progress_line.h"

namespace mssdfs::bench {

struct Figure {
  // Of one operation.
  double median_seconds() const;
  // The slowest repeat less the fastest, over the median.
  double spread() const { return (seconds.back() - seconds.front()) / median_seconds(); }

  std::string suite;
  CaseName name;
  CaseName peer;
  uint64_t bytes_per_operation = 0;
  std::string durability;
  std::vector<double> seconds = {};             // of one operation in each repeat, sorted
  std::map<std::string, double> counters = {};  // their means over the repeats
  std::optional<double> ratio = {};             // this median over the peer's
  std::optional<double> gain = {};              // several workers' speed over one's
  std::optional<double> gain_over_limit = {};   // that over the limit's gain
  std::optional<double> speed_over_baseline = {};
  ModelledMeter::Reading modelled = {};  // the sum of all its runs; no operations if none
};

// Runs a suite's cases with their repeats interleaved. It has no figures if it knows no target.
std::vector<Figure> Measure(const Suite& suite, const Settings& settings,
                            const ProgressLine& progress);

}  // namespace mssdfs::bench

#endif  // MSSDFS_TOOLS_BENCH_MEASURE_H_
