#include "tools/bench/report.h"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "tools/common/machine.h"
#include "tools/common/volume_text.h"
#include "tools/sim/usage_report.h"

namespace mssdfs::bench {
namespace {

using Json = nlohmann::ordered_json;

// The volumes of one run are all of one kind.
std::string DurabilityOf(const std::vector<Figure>& figures) {
  for (const Figure& figure : figures) {
    if (!figure.durability.empty()) return figure.durability;
  }
  return "none";
}

std::string TimeText(double seconds) {
  if (seconds < 1e-6) return fmt::format("{:.0f} ns", seconds * 1e9);
  if (seconds < 1e-3) return fmt::format("{:.2f} us", seconds * 1e6);
  return fmt::format("{:.2f} ms", seconds * 1e3);
}

std::string BandwidthText(const Figure& figure) {
  if (figure.bytes_per_operation == 0) return "";
  return fmt::format(
      "{:.2f}", static_cast<double>(figure.bytes_per_operation) / figure.median_seconds() / 1e9);
}

std::string RatioText(const Figure& figure) {
  if (!figure.ratio) return "";
  const bool same_work = figure.peer.workload == figure.name.workload;
  return fmt::format("{:.2f} x {}", *figure.ratio,
                     same_work ? figure.peer.target : figure.peer.workload);
}

std::string NotesText(const Figure& figure) {
  std::string text = RatioText(figure);
  if (figure.gain) text += fmt::format("; gain {:.2f}", *figure.gain);
  if (figure.gain_over_limit)
    text += fmt::format(", {:.2f} of the limit's", *figure.gain_over_limit);
  if (figure.speed_over_baseline) {
    text += fmt::format("{}{:.2f} of the baseline's speed", text.empty() ? "" : "; ",
                        *figure.speed_over_baseline);
  }
  for (const auto& [name, value] : figure.counters) {
    text += fmt::format("{}{} {:.1f}", text.empty() ? "" : "; ", name, value);
  }
  return text;
}

std::string FormatModelled(const std::vector<Figure>& figures) {
  std::vector<UsageRow> rows;
  for (const Figure& figure : figures) {
    if (figure.modelled.operations == 0) continue;
    rows.push_back({figure.name.workload, figure.name.target, figure.modelled.operations,
                    figure.modelled.usage});
  }
  if (rows.empty()) return "";
  return "\nThose times are by the real clock, and include the model's own work.\n" +
         FormatUsageTable(rows);
}

Json ToJson(const Figure& figure) {
  Json json = {
      {"suite", figure.suite},
      {"workload", figure.name.workload},
      {"target", figure.name.target},
      {"ops_per_sec", 1 / figure.median_seconds()},
      {"median_seconds", figure.median_seconds()},
      {"spread", figure.spread()},
      {"seconds", figure.seconds},
      {"bytes_per_op", figure.bytes_per_operation},
  };
  for (const auto& [name, value] : figure.counters) json[name] = value;
  if (figure.gain) json["gain"] = *figure.gain;
  if (figure.gain_over_limit) json["gain_over_limit"] = *figure.gain_over_limit;
  if (figure.speed_over_baseline) json["speed_over_baseline"] = *figure.speed_over_baseline;
  if (figure.modelled.operations != 0) {
    json["operations"] = figure.modelled.operations;
    AddUsage(json, figure.modelled.usage);
  }
  if (figure.ratio) {
    json["beside"] = {{"workload", figure.peer.workload},
                      {"target", figure.peer.target},
                      {"time_ratio", *figure.ratio}};
  }
  return json;
}

}  // namespace

std::string FormatTable(const Settings& settings, const std::vector<Figure>& figures) {
  std::string text;
  if (const std::string durability = DurabilityOf(figures); durability != "none") {
    text += fmt::format("durability: {}\n", DescribeDurability(durability));
  }
  text += fmt::format("median time of one operation; repeats: {}\n", settings.repeats);
  if (settings.quick) text += "--quick: these figures show only that the suites work\n";
  if (!GuestAccelerator().empty()) text += "in the guest, whose devices are emulated\n";
  size_t width = 6;
  size_t first_width = 22;
  for (const Figure& figure : figures) {
    width = std::max(width, figure.name.target.size());
    first_width = std::max(first_width, figure.name.workload.size() + 2);
  }
  const auto add_row = [&](const auto&... cells) {
    text +=
        fmt::format("{2:<{0}} {3:<{1}} {4:>10} {5:>7} {6:>7}  {7}", first_width, width, cells...);
    text.erase(text.find_last_not_of(' ') + 1) += '\n';
  };
  std::string suite;
  for (const Figure& figure : figures) {
    if (std::exchange(suite, figure.suite) != figure.suite) {
      text += '\n';
      add_row(suite, "target", "time", "spread", "GB/s", "time beside a peer");
    }
    add_row("  " + figure.name.workload, figure.name.target, TimeText(figure.median_seconds()),
            fmt::format("{:.0f}%", figure.spread() * 100), BandwidthText(figure),
            NotesText(figure));
  }
  return text + FormatModelled(figures);
}

std::string FormatJson(const Settings& settings, const std::vector<Figure>& figures) {
  Json json = {
      {"durability", DurabilityOf(figures)},
      {"timing", GuestAccelerator().empty() ? "native" : "emulated"},
      {"quick", settings.quick},
      {"repeats", settings.repeats},
  };
  for (const Figure& figure : figures) json["results"].push_back(ToJson(figure));
  // A path need not be UTF-8.
  return json.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace) + "\n";
}

}  // namespace mssdfs::bench
