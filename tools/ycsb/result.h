#ifndef MSSDFS_TOOLS_YCSB_RESULT_H_
#define MSSDFS_TOOLS_YCSB_RESULT_H_

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/ycsb/target.h"
#include "tools/ycsb/workload/workload.h"

namespace mssdfs::ycsb {

// One workload on one target.
struct Result {
  std::string workload;
  std::string target;
  std::array<uint64_t, kOperationKinds> operations = {};
  double ops_per_second = 0;
  double seconds = 0;
  double settle_seconds = 0;  // The part of `seconds` that came after the last operation.
  double p50_us = 0;
  double p99_us = 0;
  uint64_t errors = 0;
  std::string first_error;
  std::optional<std::string> durability;  // These two only for mssdfs.
  std::optional<Traffic> traffic;
  std::optional<firmware::Usage> modelled = {};  // With --device sim.
};

// A row for each workload, and in it a result for each target.
using Results = std::vector<std::vector<Result>>;

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_RESULT_H_
