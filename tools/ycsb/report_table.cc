#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "tools/common/sizes.h"
#include "tools/common/volume_text.h"
#include "tools/sim/usage_report.h"
#include "tools/ycsb/report.h"

namespace mssdfs::ycsb {
namespace {

// Two columns of labels, and then one for each target.
class Table {
 public:
  void AddGap() { lines_.emplace_back(); }

  void AddLine(const std::string& heading, const std::string& label, const std::vector<Result>& row,
               const std::function<std::string(const Result&)>& cell) {
    std::vector<std::string> line = {heading, label};
    for (const Result& result : row) line.push_back(cell(result));
    widths_.resize(line.size());
    for (size_t column = 0; column < line.size(); ++column) {
      widths_[column] = std::max(widths_[column], line[column].size());
    }
    lines_.push_back(std::move(line));
  }

  std::string Format() const {
    std::string text;
    for (const std::vector<std::string>& line : lines_) {
      if (!line.empty()) {
        text += fmt::format("{:<{}}  {:<{}}", line[0], widths_[0], line[1], widths_[1]);
      }
      for (size_t column = 2; column < line.size(); ++column) {
        text += fmt::format("   {:>{}}", line[column], widths_[column]);
      }
      text += '\n';
    }
    return text;
  }

 private:
  std::vector<std::vector<std::string>> lines_;
  std::vector<size_t> widths_;
};

std::string WithCommas(uint64_t number) {
  if (number < 1000) return std::to_string(number);
  return fmt::format("{},{:03}", WithCommas(number / 1000), number % 1000);
}

std::string FormatLatency(double microseconds) {
  return fmt::format("{:.{}f}", microseconds, microseconds < 100 ? 1 : 0);
}

// Ratios are to the first target that is not mssdfs, or else to the first.
const Result& PeerIn(const std::vector<Result>& row) {
  const auto peer =
      std::find_if(row.begin(), row.end(), [](const Result& result) { return !result.traffic; });
  return peer == row.end() ? row.front() : *peer;
}

// The speed of operations that failed means nothing, so it is not shown.
void AddWorkload(const std::vector<Result>& row, Table* table) {
  table->AddLine(row.front().workload, "ops/s", row, [](const Result& result) {
    if (result.errors > 0) return WithCommas(result.errors) + " ERRORS";
    return WithCommas(std::llround(result.ops_per_second));
  });
  if (row.size() > 1) {
    table->AddLine("", "ratio", row, [&peer = PeerIn(row)](const Result& result) -> std::string {
      if (result.errors > 0 || peer.errors > 0) return "-";
      return fmt::format("{:.2f}x", result.ops_per_second / peer.ops_per_second);
    });
  }
  table->AddLine("", "p50/p99 us", row, [](const Result& result) {
    return FormatLatency(result.p50_us) + "/" + FormatLatency(result.p99_us);
  });
}

void AddTraffic(const Results& results, Table* table) {
  std::vector<Result> totals = results.front();
  for (size_t row = 1; row < results.size(); ++row) {
    for (size_t column = 0; column < totals.size(); ++column) {
      if (totals[column].traffic) *totals[column].traffic += *results[row][column].traffic;
    }
  }
  const auto add = [&](const char* heading, const char* label, uint64_t Traffic::*bytes) {
    table->AddLine(heading, label, totals, [bytes](const Result& total) {
      return total.traffic ? FormatSize((*total.traffic).*bytes) : "-";
    });
  };
  add("all", "byte path", &Traffic::byte_path);
  add("", "block path", &Traffic::block_path);
  add("", "written back", &Traffic::written_back);
}

std::string FormatModelled(const Results& results) {
  std::vector<UsageRow> rows;
  for (const std::vector<Result>& row : results) {
    for (const Result& result : row) {
      if (!result.modelled) continue;
      rows.push_back(
          {result.workload, result.target,
           std::accumulate(result.operations.begin(), result.operations.end(), uint64_t{0}),
           *result.modelled});
    }
  }
  if (rows.empty()) return "";
  return "\nThose rates are by the real clock, and include the model's own work.\n" +
         FormatUsageTable(rows);
}

std::string Heading(const Experiment& experiment, const std::vector<Result>& row,
                    const std::string& guest) {
  std::string text =
      fmt::format("YCSB on LevelDB: {} records", WithCommas(experiment.dataset.record_count));
  if (experiment.workloads.size() > 1) {
    text += fmt::format(", {} operations", WithCommas(experiment.workloads.back().operation_count));
  }
  text += fmt::format(", {} thread{}, sync {}\n", experiment.threads,
                      experiment.threads == 1 ? "" : "s", experiment.sync ? "on" : "off");
  for (const Result& result : row) {
    if (!result.durability) continue;
    text += fmt::format("Durability of mssdfs: {}\n", DescribeDurability(*result.durability));
    break;
  }
  if (!guest.empty()) text += fmt::format("Timings are emulated: QEMU guest, {}\n", guest);
  if (row.size() > 1) text += fmt::format("Ratios are to {}\n", PeerIn(row).target);
  return text;
}

}  // namespace

std::string FormatTable(const Experiment& experiment, const Results& results,
                        const std::string& guest) {
  const std::vector<Result>& load = results.front();
  Table table;
  table.AddGap();
  table.AddLine("", "", load, [](const Result& result) { return result.target; });
  for (const std::vector<Result>& row : results) AddWorkload(row, &table);
  if (std::any_of(load.begin(), load.end(), [](const Result& result) { return result.traffic; })) {
    table.AddGap();
    AddTraffic(results, &table);
  }
  return Heading(experiment, load, guest) + table.Format() + FormatModelled(results);
}

}  // namespace mssdfs::ycsb
