#include "tools/ycsb/workload/planner.h"

#include <algorithm>

namespace mssdfs::ycsb {
namespace {

// Under emulation a clock read can cost as much as a LevelDB read, so long runs time a sample.
constexpr uint64_t kFewestSamples = 5000;
constexpr uint64_t kMostOperationsPerSample = 16;

}  // namespace

Planner::Planner(const Dataset& dataset, const Workload& workload, uint64_t records, uint64_t seed)
    : workload_(workload),
      field_count_(dataset.field_count),
      operations_per_sample_(std::clamp<uint64_t>(workload.operation_count / kFewestSamples, 1,
                                                  kMostOperationsPerSample)),
      scan_lengths_(workload.scan_length),
      record_chooser_(workload, records),
      random_(seed),
      records_(records) {}

std::vector<Operation> Planner::Next(uint64_t count) {
  std::vector<Operation> operations(count);
  for (Operation& operation : operations) {
    operation.kind = ChooseKind();
    operation.timed = UniformBelow(random_, operations_per_sample_) == 0;
    if (operation.kind == kInsert) {
      ++records_;
      continue;
    }
    operation.record = record_chooser_.Next(random_, records_);
    operation.counts_from_newest = record_chooser_.counts_from_newest();
    operation.field_to_read = ChooseField(workload_.read_all_fields);
    operation.field_to_write = ChooseField(workload_.write_all_fields);
    if (operation.kind == kScan) operation.scan_length = scan_lengths_.Next(random_);
  }
  return operations;
}

OperationKind Planner::ChooseKind() {
  double rest = UniformReal(random_);
  OperationKind chosen = kRead;
  for (const OperationKind kind : {kRead, kUpdate, kInsert, kScan, kReadModifyWrite}) {
    if (workload_.weights[kind] == 0) continue;
    chosen = kind;
    rest -= workload_.Share(kind);
    if (rest < 0) break;
  }
  return chosen;
}

uint16_t Planner::ChooseField(bool all) {
  return all ? kAllFields : UniformBelow(random_, field_count_);
}

}  // namespace mssdfs::ycsb
