#ifndef MSSDFS_TOOLS_YCSB_WORKLOAD_WORKLOAD_H_
#define MSSDFS_TOOLS_YCSB_WORKLOAD_WORKLOAD_H_

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "tools/ycsb/workload/properties.h"

namespace mssdfs::ycsb {

// An index into the arrays below.
enum OperationKind : uint8_t { kRead, kUpdate, kInsert, kScan, kReadModifyWrite, kOperationKinds };

enum class KeyDistribution { kUniform, kZipfian, kLatest, kHotspot, kSequential, kExponential };
enum class LengthDistribution { kConstant, kUniform, kZipfian };

struct LengthRange {
  LengthDistribution distribution;
  uint64_t least;
  uint64_t most;
};

// What the database holds. The defaults here and below are YCSB's, but for the two counts.
struct Dataset {
  uint64_t record_count = 100'000;
  uint64_t field_count = 10;
  LengthRange field_length = {LengthDistribution::kConstant, 1, 100};
  bool hashed_keys = true;
  uint64_t key_digits = 1;  // Shorter numbers are padded with zeros.
};

// What is done to it.
struct Workload {
  std::string name;
  uint64_t operation_count = 100'000;
  std::array<double, kOperationKinds> weights = {0.95, 0.05, 0, 0, 0};
  KeyDistribution key_distribution = KeyDistribution::kUniform;
  LengthRange scan_length = {LengthDistribution::kUniform, 1, 1000};
  bool read_all_fields = true;
  bool write_all_fields = false;
  double hot_data_fraction = 0.2;
  double hot_operation_fraction = 0.8;
  double exponential_percentile = 95;
  double exponential_fraction = 0.8571428571;

  // The weights need not add up to one.
  double Share(OperationKind kind) const;
};

// The phase that fills the database.
Workload LoadWorkload(const Dataset& dataset);

// The properties of core workload "a" to "f". Empty for any other name.
std::vector<Property> CoreWorkloadProperties(std::string_view name);

// Both throw for a bad value.
Dataset ReadDataset(Properties& properties);
Workload ReadWorkload(std::string name, Properties& properties);

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_WORKLOAD_WORKLOAD_H_
