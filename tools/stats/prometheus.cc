// Prometheus's text format, version 0.0.4.
#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "tools/stats/metrics.h"
#include "tools/stats/plain_text.h"
#include "tools/stats/report.h"
#include "ulibfs/base/clock.h"

namespace mssdfs::stats {
namespace {

// The format has escapes for three characters. Other controls are spelled out, as for a terminal.
std::string Label(std::string_view name, std::string_view text) {
  std::string value;
  while (true) {
    const size_t end = text.find('\n');
    for (const char byte : WithoutControls(text.substr(0, end))) {
      if (byte == '\\' || byte == '"') value += '\\';
      value += byte;
    }
    if (end == std::string_view::npos) return fmt::format(",{}=\"{}\"", name, value);
    value += "\\n";
    text.remove_prefix(end + 1);
  }
}

std::string LabelsOf(const Process& process) {
  return Label("pid", std::to_string(process.pid)) + Label("command", process.command);
}

class Exposition {
 public:
  // By labels, which a map keeps from repeating: unseen processes all have the pid 0.
  template <typename Value>
  using Series = std::map<std::string, Value>;

  explicit Exposition(const std::string& volume)
      : volume_label_(Label("volume", ValidUtf8(volume)).substr(1)) {}

  template <typename Value>
  void Add(std::string_view name, std::string_view help, const Series<Value>& series) {
    text_ += fmt::format("# HELP mssdfs_{0} {1}\n# TYPE mssdfs_{0} {2}\n", name, help,
                         name.ends_with("_total") ? "counter" : "gauge");
    for (const auto& [labels, value] : series)
      text_ += fmt::format("mssdfs_{}{{{}{}}} {}\n", name, volume_label_, labels, value);
  }
  const std::string& text() const { return text_; }

 private:
  const std::string volume_label_;
  std::string text_;
};

}  // namespace

std::string PrometheusText(const Report& report, const std::string& volume) {
  using Whole = Exposition::Series<uint64_t>;
  Exposition out(volume);
  out.Add("state", "1, with the volume's state.", Whole{{Label("state", report.StateName()), 1}});
  out.Add("counting_since_seconds", "When the counters began, in seconds since 1970.",
          Whole{{"", report.since / kNanosecondsPerSecond}});
  for (const Family& family : AllFamilies()) {
    Whole series;
    for (const auto& [name, counter] : family.metrics)
      series[family.label.empty() ? "" : Label(family.label, name)] = report.counts[counter];
    out.Add(fmt::format("{}_total", family.prometheus), family.help, series);
  }

  Whole holds_up;
  Whole stopped;
  for (const Client& client : report.clients) {
    holds_up[LabelsOf(client.process)] += client.holds_up;
    stopped[LabelsOf(client.process)] |= client.process.stopped ? 1 : 0;
  }
  out.Add("clients", "Processes that have the volume mounted.",
          Whole{{"", report.clients.size() + report.hidden_clients}});
  out.Add("client_holds_up", "Waits for this client's locks.", holds_up);
  out.Add("client_stopped", "1 if this client is stopped.", stopped);

  Exposition::Series<double> longest;
  for (const Wait& wait : report.waits) {
    double& seconds = longest[Label("lock", wait.lock) + LabelsOf(wait.holder)];
    seconds = std::max(seconds, wait.seconds);
  }
  out.Add("lock_waits", "Waits for locks, now.", Whole{{"", report.waits.size()}});
  out.Add("lock_wait_seconds", "The longest wait so far for this process's locks.", longest);
  return out.text();
}

}  // namespace mssdfs::stats
