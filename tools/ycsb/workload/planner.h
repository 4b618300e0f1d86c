#ifndef MSSDFS_TOOLS_YCSB_WORKLOAD_PLANNER_H_
#define MSSDFS_TOOLS_YCSB_WORKLOAD_PLANNER_H_

#include <cstdint>
#include <vector>

#include "tools/ycsb/workload/distributions.h"
#include "tools/ycsb/workload/workload.h"

namespace mssdfs::ycsb {

inline constexpr uint16_t kAllFields = 0xFFFF;

struct Operation {
  OperationKind kind = kRead;
  bool timed = false;  // Whether its latency is sampled.
  bool counts_from_newest = false;
  uint16_t field_to_read = kAllFields;
  uint16_t field_to_write = kAllFields;
  uint32_t scan_length = 0;
  uint64_t record = 0;  // An insert takes the next number instead.
};

// Makes a workload's random choices ahead of time, so that no target's clock runs meanwhile, and
// every target gets the same operations.
class Planner {
 public:
  Planner(const Dataset& dataset, const Workload& workload, uint64_t records, uint64_t seed);

  std::vector<Operation> Next(uint64_t count);

  // How many exist once every operation planned so far is done.
  uint64_t records() const { return records_; }

 private:
  OperationKind ChooseKind();
  uint16_t ChooseField(bool all);

  const Workload workload_;
  const uint64_t field_count_;
  const uint64_t operations_per_sample_;
  const LengthChooser scan_lengths_;
  RecordChooser record_chooser_;
  RandomBits random_;
  uint64_t records_;
};

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_WORKLOAD_PLANNER_H_
