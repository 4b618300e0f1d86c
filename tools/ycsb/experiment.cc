#include "tools/ycsb/experiment.h"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <filesystem>
#include <utility>

#include "tools/common/failure.h"

namespace mssdfs::ycsb {
namespace {

// YCSB's own properties that have no effect here, by the start of their key.
constexpr std::pair<std::string_view, std::string_view> kNotHonoured[] = {
    {"insertstart", "one process loads every record"},
    {"insertcount", "one process loads every record"},
    {"maxexecutiontime", "every target performs the same operations"},
    {"target", "the rate is never throttled"},
    {"table", "there is one table"},
    {"fieldnameprefix", "fields are stored by number"},
    {"readallfieldsbyname", "fields are stored by number"},
    {"fieldlengthhistogram", "lengths are constant, uniform or zipfian"},
    {"core_workload_insertion_retry", "a failed insert counts as an error"},
    {"db", "the database is LevelDB"},
    {"dotransactions", "the load and the workloads are one run"},
    {"measurement", "the report is fixed"},
    {"histogram.", "the report is fixed"},
    {"hdrhistogram.", "the report is fixed"},
    {"timeseries.", "the report is fixed"},
    {"export", "the report is fixed"},
    {"status", "the report is fixed"},
};

std::string WarningForUnread(const Property& property) {
  for (const auto& [start, reason] : kNotHonoured) {
    if (!property.key.starts_with(start)) continue;
    return fmt::format("{}: property '{}' is not honoured: {}", property.origin, property.key,
                       reason);
  }
  return fmt::format("{}: unknown property '{}' is ignored", property.origin, property.key);
}

// Leaves out the load, which always runs first.
std::vector<std::string> CoreWorkloadNames(const std::vector<std::string>& typed) {
  if (typed.empty()) return {"a", "b", "c", "d", "e", "f"};
  std::vector<std::string> names;
  for (const std::string& word : typed) {
    std::string name;
    for (const unsigned char letter : word) name += static_cast<char>(std::tolower(letter));
    if (name == "load") continue;
    if (CoreWorkloadProperties(name).empty()) {
      throw UsageError(fmt::format(
          "--workloads takes load and a to f, not '{}'; give a workload file with -P", word));
    }
    names.push_back(name);
  }
  return names;
}

Workload ReadCoreWorkload(const std::string& name, const std::vector<Property>& overrides,
                          std::vector<std::string>* warnings) {
  Properties properties;
  properties.Add(CoreWorkloadProperties(name));
  const Workload standard = ReadWorkload(name, properties);
  properties.Add(overrides);
  Workload workload = ReadWorkload(name, properties);
  if (workload.weights != standard.weights) {
    warnings->push_back(fmt::format("the properties change the mix of workload {}", name));
  }
  return workload;
}

}  // namespace

uint64_t Experiment::DataBytes() const {
  double records = 0;
  for (const Workload& workload : workloads) {
    records += static_cast<double>(workload.operation_count) * workload.Share(kInsert);
  }
  const LengthRange& length = dataset.field_length;
  const uint64_t field_bytes = length.distribution == LengthDistribution::kConstant
                                   ? length.most
                                   : (length.least + length.most + 1) / 2;
  constexpr uint64_t kFieldOverhead = 4;
  constexpr uint64_t kRecordOverhead = 64;
  const uint64_t record_bytes =
      dataset.field_count * (field_bytes + kFieldOverhead) + dataset.key_digits + kRecordOverhead;
  // The cap is beyond any machine, and keeps callers' sums from overflowing.
  return static_cast<uint64_t>(std::min(records * static_cast<double>(record_bytes), 0x1p52));
}

Experiment ReadExperiment(const std::vector<std::string>& workload_names,
                          const std::vector<std::string>& property_files,
                          const std::vector<std::string>& property_arguments) {
  std::vector<Property> given;
  for (const std::string& path : property_files) {
    const std::vector<Property> layer = ReadPropertyFile(path);
    given.insert(given.end(), layer.begin(), layer.end());
  }
  for (const std::string& argument : property_arguments) {
    given.push_back(ParsePropertyArgument(argument));
  }
  Properties properties;
  properties.Add(given);

  Experiment experiment;
  experiment.dataset = ReadDataset(properties);
  experiment.workloads.push_back(LoadWorkload(experiment.dataset));
  if (workload_names.empty() && !property_files.empty()) {
    const std::string name = std::filesystem::path(property_files.back()).filename();
    experiment.workloads.push_back(ReadWorkload(name, properties));
  } else {
    for (const std::string& name : CoreWorkloadNames(workload_names)) {
      experiment.workloads.push_back(ReadCoreWorkload(name, given, &experiment.warnings));
    }
    // Only to learn which keys a workload reads.
    properties.Add(CoreWorkloadProperties("a"));
    ReadWorkload("a", properties);
  }

  uint64_t threads = 1;
  properties.ReadCount("threadcount", 1, kMostThreads, &threads);
  experiment.threads = static_cast<int>(threads);
  properties.Find("dataintegrity");  // Values are always checked.
  for (const Property& property : properties.Unread()) {
    experiment.warnings.push_back(WarningForUnread(property));
  }
  return experiment;
}

}  // namespace mssdfs::ycsb
