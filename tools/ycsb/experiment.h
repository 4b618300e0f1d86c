#ifndef MSSDFS_TOOLS_YCSB_EXPERIMENT_H_
#define MSSDFS_TOOLS_YCSB_EXPERIMENT_H_

#include <cstdint>
#include <string>
#include <vector>

#include "tools/ycsb/workload/workload.h"

namespace mssdfs::ycsb {

inline constexpr int kMostThreads = 1024;

// Everything that is the same for every target.
struct Experiment {
  Dataset dataset;
  std::vector<Workload> workloads;  // In order, starting with the load.
  int threads = 1;
  bool sync = false;
  std::vector<std::string> warnings;  // About the properties.

  // About how many bytes of keys and values the database holds at the end.
  uint64_t DataBytes() const;
};

// Combines --workloads, -P and -p, each overriding the one before. Throws for bad input.
Experiment ReadExperiment(const std::vector<std::string>& workload_names,
                          const std::vector<std::string>& property_files,
                          const std::vector<std::string>& property_arguments);

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_EXPERIMENT_H_
