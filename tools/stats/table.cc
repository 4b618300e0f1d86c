// The formats for people.
#include <fmt/core.h>

#include <array>
#include <ctime>
#include <utility>

#include "tools/common/sizes.h"
#include "tools/stats/metrics.h"
#include "tools/stats/plain_text.h"
#include "tools/stats/report.h"
#include "ulibfs/base/clock.h"

namespace mssdfs::stats {
namespace {

constexpr size_t kWidth = 100;
constexpr std::string_view kRatesRow =
    "{:8} {:>8} {:>8} {:>7} {:>8} {:>8} {:>7} {:>7} {:>7} {:>7} {:>7} {:>4} {:>6} {:>6} {:>7}\n";

std::string LocalTime(int64_t nanoseconds, const char* format) {
  const time_t seconds = nanoseconds / kNanosecondsPerSecond;
  tm parts{};
  std::array<char, 64> text{};
  return {text.data(), strftime(text.data(), text.size(), format, localtime_r(&seconds, &parts))};
}

// Items with commas, after a title, on as many lines as they need.
std::string Paragraph(std::string_view title, const std::vector<std::string>& items) {
  std::string text;
  std::string line = fmt::format("{:13}", title);
  for (const std::string& item : items) {
    if (line.size() + item.size() + 2 > kWidth)
      text += std::exchange(line, std::string(13, ' ')) + "\n";
    line += fmt::format(" {}{}", item, &item != &items.back() ? "," : "");
  }
  return text + line + "\n";
}

std::string CountsText(std::string_view title, const Family& family, const Counts& counts) {
  std::vector<std::string> items;
  for (const auto& [name, counter] : family.metrics) {
    if (counts[counter] != 0) items.push_back(fmt::format("{} {}", counts[counter], name));
  }
  if (items.empty()) items.emplace_back("none");
  return Paragraph(title, items);
}

uint64_t SumOf(const Family& family, const Counts& counts) {
  uint64_t sum = 0;
  for (const Metric& metric : family.metrics) sum += counts[metric.counter];
  return sum;
}

std::string ProcessText(const Process& process) {
  const std::string command = WithoutControls(process.command);
  if (process.pid == 0) return command.empty() ? "an unnamed process" : command + " (elsewhere)";
  if (process.ended) return fmt::format("a relative of the ended process {}", process.pid);
  return fmt::format("{} ({}{})", command, process.pid, process.stopped ? ", stopped" : "");
}

std::string WaitsText(const Report& report) {
  std::string text;
  for (const Wait& wait : report.waits) {
    text += fmt::format("waiting       {} holds a lock ({}{}) for which {} has waited {:.1f} s\n",
                        ProcessText(wait.holder), WithoutControls(wait.lock),
                        wait.inode != 0 ? fmt::format(", inode {}", wait.inode) : "",
                        ProcessText(wait.waiter), wait.seconds);
  }
  return text;
}

const char* StateRemark(Sample::State state) {
  if (state == Sample::State::kMounting) return ": its first client has yet to finish recovery";
  if (state != Sample::State::kAbandoned) return "";
  return ": its last client was killed, or a guest has it. Later counts are missing";
}

}  // namespace

std::string SummaryText(const Report& report) {
  using enum Counter;
  const Counts& counts = report.counts;
  const auto by_path = [&](Counter byte_path, Counter block_path) {
    return fmt::format("{} by the byte path, {} by the block path", FormatSize(counts[byte_path]),
                       FormatSize(counts[block_path]));
  };
  std::string text =
      fmt::format("state         {}{}\n", report.StateName(), StateRemark(report.state));
  text += fmt::format("since         {}\n", LocalTime(report.since, "%F %T %Z"));
  text += CountsText("calls", Calls(), counts);
  text += fmt::format("read          {}\n", by_path(kReadByBytePath, kReadByBlockPath));
  text += fmt::format("written       {}\n", by_path(kWrittenByBytePath, kWrittenByBlockPath));
  text += fmt::format("host cache    data: {} hits, {} misses; metadata: {} hits, {} misses\n",
                      counts[kDataHits], counts[kDataMisses], counts[kMetadataHits],
                      counts[kMetadataMisses]);
  text += fmt::format("write-back    {} in {} batches; {} calls stalled\n",
                      FormatSize(counts[kWrittenBack]), counts[kBatches], counts[kStalls]);
  text += fmt::format("paging        {} pages of metadata evicted, {} brought back\n",
                      counts[kEvicted], counts[kPagedIn]);
  text += CountsText("errors", Errors(), counts);
  text += fmt::format("clients       {}", report.clients.size() + report.hidden_clients);
  if (report.hidden_clients != 0) text += fmt::format(", {} of other users", report.hidden_clients);
  text += "\n";
  for (const Client& client : report.clients) {
    text += fmt::format("              {}{}\n", ProcessText(client.process),
                        client.holds_up != 0 ? fmt::format(" holds up {}", client.holds_up) : "");
  }
  return text + WaitsText(report);
}

std::string RatesHeading() {
  return fmt::format("\n{:8} {:^43} {:^15} {:^15} {:^7}\n", "", "calls/s", "read MiB/s",
                     "written MiB/s", "MiB/s") +
         fmt::format(kRatesRow, "time", "read", "write", "sync", "create", "other", "byte", "block",
                     "byte", "block", "wr-back", "hit%", "pg/s", "errors", "clients");
}

std::string RatesText(const Report& report) {
  using enum Counter;
  const Counts& counts = report.counts;
  const double seconds =
      static_cast<double>(std::max<int64_t>(report.time - report.since, 1)) / kNanosecondsPerSecond;
  const auto rate = [&](uint64_t count) {
    return fmt::format("{:.0f}", static_cast<double>(count) / seconds);
  };
  const auto mebibytes = [&](Counter counter) {
    return fmt::format("{:.1f}", static_cast<double>(counts[counter]) / kMiB / seconds);
  };
  const uint64_t others =
      SumOf(Calls(), counts) - counts[kRead] - counts[kWrite] - counts[kSync] - counts[kCreate];
  const uint64_t sought = counts[kDataHits] + counts[kDataMisses];
  return fmt::format(kRatesRow, LocalTime(report.time, "%T"), rate(counts[kRead]),
                     rate(counts[kWrite]), rate(counts[kSync]), rate(counts[kCreate]), rate(others),
                     mebibytes(kReadByBytePath), mebibytes(kReadByBlockPath),
                     mebibytes(kWrittenByBytePath), mebibytes(kWrittenByBlockPath),
                     mebibytes(kWrittenBack),
                     sought != 0 ? std::to_string(100 * counts[kDataHits] / sought) : "-",
                     rate(counts[kPagedIn] + counts[kEvicted]), SumOf(Errors(), counts),
                     report.clients.size() + report.hidden_clients) +
         WaitsText(report);
}

}  // namespace mssdfs::stats
