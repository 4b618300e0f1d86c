#include "tools/ycsb/workload/workload.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "tools/common/failure.h"
#include "tools/common/sizes.h"

namespace mssdfs::ycsb {
namespace {

constexpr uint64_t kMostCount = 1'000'000'000'000;
constexpr uint64_t kMostRecordBytes = 64 * kMiB;
constexpr std::array<const char*, kOperationKinds> kWeightKeys = {
    "readproportion", "updateproportion", "insertproportion", "scanproportion",
    "readmodifywriteproportion"};

struct CoreWorkload {
  std::string_view name;
  std::array<double, kOperationKinds> weights;
  const char* key_distribution;
};

constexpr CoreWorkload kCoreWorkloads[] = {
    // read, update, insert, scan, read-modify-write
    {"a", {0.50, 0.50, 0.00, 0.00, 0.00}, "zipfian"},
    {"b", {0.95, 0.05, 0.00, 0.00, 0.00}, "zipfian"},
    {"c", {1.00, 0.00, 0.00, 0.00, 0.00}, "zipfian"},
    {"d", {0.95, 0.00, 0.05, 0.00, 0.00}, "latest"},
    {"e", {0.00, 0.00, 0.05, 0.95, 0.00}, "zipfian"},
    {"f", {0.50, 0.00, 0.00, 0.00, 0.50}, "zipfian"},
};

void ReadBounds(Properties& properties, const std::string& least_key, const std::string& most_key,
                uint64_t limit, LengthRange* range) {
  properties.ReadCount(most_key, 1, limit, &range->most);
  properties.ReadCount(least_key, 1, limit, &range->least);
  if (range->least <= range->most) return;
  Properties::Reject(*properties.Find(least_key),
                     fmt::format("expected at most {}, which is {}", most_key, range->most));
}

void ReadWeights(Properties& properties, Workload* workload) {
  for (size_t kind = 0; kind < kOperationKinds; ++kind) {
    properties.ReadReal(kWeightKeys[kind], 0, 100, &workload->weights[kind]);
  }
  if (workload->weights != std::array<double, kOperationKinds>{}) return;
  // Its default is not zero, so it was set.
  Properties::Reject(*properties.Find(kWeightKeys[kRead]),
                     "every other proportion is zero too; make one of them positive");
}

void RequireCoreWorkloadClass(Properties& properties) {
  const Property* java_class = properties.Find("workload");
  if (java_class == nullptr || java_class->value.ends_with("CoreWorkload")) return;
  Properties::Reject(*java_class, "only site.ycsb.workloads.CoreWorkload is implemented");
}

}  // namespace

double Workload::Share(OperationKind kind) const {
  return weights[kind] / std::accumulate(weights.begin(), weights.end(), 0.0);
}

Workload LoadWorkload(const Dataset& dataset) {
  Workload load = {.name = "load", .operation_count = dataset.record_count, .weights = {}};
  load.weights[kInsert] = 1;
  return load;
}

std::vector<Property> CoreWorkloadProperties(std::string_view name) {
  std::vector<Property> properties;
  for (const CoreWorkload& core : kCoreWorkloads) {
    if (core.name != name) continue;
    const std::string origin = fmt::format("workload {}", name);
    for (size_t kind = 0; kind < kOperationKinds; ++kind) {
      properties.push_back({kWeightKeys[kind], fmt::format("{}", core.weights[kind]), origin});
    }
    properties.push_back({"requestdistribution", core.key_distribution, origin});
    if (core.weights[kScan] > 0) properties.push_back({"maxscanlength", "100", origin});
  }
  return properties;
}

Dataset ReadDataset(Properties& properties) {
  Dataset dataset;
  properties.ReadCount("recordcount", 1, kMostCount, &dataset.record_count);
  ReadBounds(properties, "minfieldlength", "fieldlength", kMostRecordBytes / dataset.field_count,
             &dataset.field_length);
  properties.ReadCount("fieldcount", 1,
                       std::min<uint64_t>(10'000, kMostRecordBytes / dataset.field_length.most),
                       &dataset.field_count);
  properties.ReadChoice("fieldlengthdistribution",
                        {{"constant", LengthDistribution::kConstant},
                         {"uniform", LengthDistribution::kUniform},
                         {"zipfian", LengthDistribution::kZipfian}},
                        &dataset.field_length.distribution);
  properties.ReadChoice("insertorder", {{"hashed", true}, {"ordered", false}},
                        &dataset.hashed_keys);
  properties.ReadCount("zeropadding", 0, 1000, &dataset.key_digits);
  return dataset;
}

Workload ReadWorkload(std::string name, Properties& properties) {
  Workload workload = {.name = std::move(name)};
  RequireCoreWorkloadClass(properties);
  properties.ReadCount("operationcount", 1, kMostCount, &workload.operation_count);
  ReadWeights(properties, &workload);
  properties.ReadChoice("requestdistribution",
                        {{"uniform", KeyDistribution::kUniform},
                         {"zipfian", KeyDistribution::kZipfian},
                         {"latest", KeyDistribution::kLatest},
                         {"hotspot", KeyDistribution::kHotspot},
                         {"sequential", KeyDistribution::kSequential},
                         {"exponential", KeyDistribution::kExponential}},
                        &workload.key_distribution);
  ReadBounds(properties, "minscanlength", "maxscanlength", 10'000'000, &workload.scan_length);
  properties.ReadChoice(
      "scanlengthdistribution",
      {{"uniform", LengthDistribution::kUniform}, {"zipfian", LengthDistribution::kZipfian}},
      &workload.scan_length.distribution);
  properties.ReadBool("readallfields", &workload.read_all_fields);
  properties.ReadBool("writeallfields", &workload.write_all_fields);
  properties.ReadReal("hotspotdatafraction", 0, 1, &workload.hot_data_fraction);
  properties.ReadReal("hotspotopnfraction", 0, 1, &workload.hot_operation_fraction);
  properties.ReadReal("exponential.percentile", 0.1, 99.9999, &workload.exponential_percentile);
  properties.ReadReal("exponential.frac", 0, 1, &workload.exponential_fraction);
  return workload;
}

}  // namespace mssdfs::ycsb
