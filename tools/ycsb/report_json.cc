#include <cmath>
#include <nlohmann/json.hpp>

#include "tools/sim/usage_report.h"
#include "tools/ycsb/report.h"

namespace mssdfs::ycsb {
namespace {

using Json = nlohmann::ordered_json;

double Rounded(double number, double scale) { return std::round(number * scale) / scale; }

Json ToJson(const Result& result) {
  Json json = {
      {"workload", result.workload},
      {"target", result.target},
      {"ops_per_sec", Rounded(result.ops_per_second, 1e3)},
      {"p50_us", Rounded(result.p50_us, 1e3)},
      {"p99_us", Rounded(result.p99_us, 1e3)},
      {"operations",
       {{"read", result.operations[kRead]},
        {"update", result.operations[kUpdate]},
        {"insert", result.operations[kInsert]},
        {"scan", result.operations[kScan]},
        {"read_modify_write", result.operations[kReadModifyWrite]}}},
      {"errors", result.errors},
      {"seconds", Rounded(result.seconds, 1e6)},
      {"settle_seconds", Rounded(result.settle_seconds, 1e6)},
  };
  if (result.traffic) {
    json["written"] = {{"byte_path", result.traffic->byte_path},
                       {"block_path", result.traffic->block_path},
                       {"written_back", result.traffic->written_back}};
  }
  if (result.modelled) AddUsage(json, *result.modelled);
  return json;
}

}  // namespace

std::string FormatJson(const Experiment& experiment, const Results& results,
                       const std::string& guest) {
  Json json = {
      {"durability", "none"},
      {"timing", guest.empty() ? "native" : "emulated"},
      {"records", experiment.dataset.record_count},
      {"threads", experiment.threads},
      {"sync", experiment.sync},
  };
  if (!guest.empty()) json["guest"] = guest;
  for (const std::vector<Result>& row : results) {
    for (const Result& result : row) {
      // The mssdfs targets of one run share a volume, or have scratch volumes of one kind.
      if (result.durability) json["durability"] = *result.durability;
      json["results"].push_back(ToJson(result));
    }
  }
  // A path need not be UTF-8.
  return json.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace) + "\n";
}

}  // namespace mssdfs::ycsb
