#ifndef MSSDFS_TOOLS_BENCH_BASELINE_H_
#define MSSDFS_TOOLS_BENCH_BASELINE_H_

#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "tools/bench/measure.h"

namespace mssdfs::bench {

// What an earlier run printed with --json, such as one of another release.
class Baseline {
 public:
  // Throws Failure.
  explicit Baseline(const std::string& path);

  // Sets each figure beside the earlier one of the same suite, workload and target.
  void Compare(std::vector<Figure>& figures) const;

 private:
  std::map<std::tuple<std::string, std::string, std::string>, double> seconds_;
};

}  // namespace mssdfs::bench

#endif  // MSSDFS_TOOLS_BENCH_BASELINE_H_
