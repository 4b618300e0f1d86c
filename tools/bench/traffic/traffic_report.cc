#include "tools/bench/traffic/traffic_report.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "tools/common/sizes.h"

namespace mssdfs::traffic {
namespace {

using Json = nlohmann::ordered_json;

std::string FormatComparison(const Experiment& experiment, const Comparison& comparison) {
  std::string text = fmt::format("\nBytes of {} over those of {}\n{:<16}{:>6}{:>15}{:>22}{:>10}\n",
                                 comparison.peer, comparison.target, "", "syncs", "sent in all",
                                 "metadata and journal", "flash");
  const auto add_line = [&](const char* label, const char* syncs, const auto& pick) {
    text += fmt::format("{:<16}{:>6}{:>15.2f}{:>22.2f}{:>10.2f}\n", label, syncs,
                        pick(comparison.device_writes), pick(comparison.metadata),
                        pick(comparison.flash));
  };
  for (size_t index = 0; index < experiment.workloads.size(); index++) {
    const Workload& workload = experiment.workloads[index];
    add_line(workload.name, workload.syncs == traffic::Sync::kYes ? "yes" : "no",
             [index](const Ratios& ratios) { return ratios.each[index]; });
  }
  add_line("best", "", std::mem_fn(&Ratios::best));
  add_line("mean", "", std::mem_fn(&Ratios::mean));
  add_line("geometric mean", "", std::mem_fn(&Ratios::geometric_mean));
  return text;
}

std::string FormatSpeeds(const std::vector<ModelSpeed>& speeds) {
  if (speeds.empty()) return "";
  std::string text = fmt::format(
      "\nThe model itself, by the real clock, with a full log of {}\n"
      "lines in a write   index size   lookup ns   line writes/s\n",
      FormatSize(speeds.front().log_bytes));
  for (const ModelSpeed& speed : speeds) {
    text += fmt::format("{:>16}{:>13}{:>12.0f}{:>16.0f}\n", speed.lines_in_write,
                        FormatSize(speed.index_bytes), speed.lookup_nanoseconds,
                        speed.line_writes_per_second);
  }
  return text + "ByteFS reports 21 MB and 89 ns for a log of 256 MB\n";
}

Json ToJson(const Experiment& experiment, const Comparison& comparison) {
  Json json = {{"peer", comparison.peer}, {"target", comparison.target}};
  for (const Ratios& ratios : {comparison.device_writes, comparison.metadata, comparison.flash}) {
    Json& part = json[ratios.name];
    part["best"] = ratios.best();
    part["mean"] = ratios.mean();
    part["geometric_mean"] = ratios.geometric_mean();
    for (size_t index = 0; index < ratios.each.size(); index++) {
      part["workloads"][experiment.workloads[index].name] = ratios.each[index];
    }
  }
  return json;
}

}  // namespace

std::string FormatTable(const Experiment& experiment, const Outcome& outcome) {
  std::string text = fmt::format(
      "1/{} of the papers' workloads, on {} thread{}; a {} of {}, and a memory zone of {}\n\n{}",
      experiment.size.scale, experiment.size.threads, experiment.size.threads == 1 ? "" : "s",
      outcome.profile.write_log ? "write log" : "page cache", FormatSize(outcome.profile.log),
      FormatSize(outcome.profile.memory_zone), FormatUsageTable(outcome.rows));
  for (const Comparison& comparison : outcome.comparisons) {
    text += FormatComparison(experiment, comparison);
  }
  return text + FormatSpeeds(outcome.speeds);
}

std::string FormatJson(const Experiment& experiment, const Outcome& outcome) {
  Json json = {
      {"durability", "emulated"},         {"timing", "modelled"},
      {"scale", experiment.size.scale},   {"threads", experiment.size.threads},
      {"log_bytes", outcome.profile.log}, {"memory_zone_bytes", outcome.profile.memory_zone}};
  for (const UsageRow& row : outcome.rows) {
    Json result = {{"suite", "traffic"},
                   {"workload", row.workload},
                   {"target", row.target},
                   {"operations", row.operations}};
    result["ops_per_sec"] =
        static_cast<double>(row.operations) * 1e9 / static_cast<double>(row.usage.now);
    AddUsage(result, row.usage);
    json["results"].push_back(std::move(result));
  }
  for (const Comparison& comparison : outcome.comparisons) {
    json["ratios"].push_back(ToJson(experiment, comparison));
  }
  for (const ModelSpeed& speed : outcome.speeds) {
    json["model_speed"].push_back({{"log_bytes", speed.log_bytes},
                                   {"lines_in_write", speed.lines_in_write},
                                   {"index_bytes", speed.index_bytes},
                                   {"lookup_ns", speed.lookup_nanoseconds},
                                   {"line_writes_per_sec", speed.line_writes_per_second}});
  }
  return json.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace) + "\n";
}

}  // namespace mssdfs::traffic
