#include <fmt/core.h>
#include <poll.h>
#include <unistd.h>

#include <charconv>
#include <csignal>
#include <memory>
#include <utility>

#include "tools/common/failure.h"
#include "tools/stats/report.h"
#include "tools/subcommands.h"
#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/engine/stats/sample_volume.h"
#include "ulibfs/remote/samples.h"
#include "ulibfs/remote/socket.h"

namespace mssdfs {
namespace stats {
namespace {

constexpr int kRowsPerHeading = 20;

struct Arguments {
  std::string volume;
  std::optional<std::string> interval;
  bool json = false;
  bool prometheus = false;
};

// In nanoseconds.
int64_t ParseInterval(const std::string& text) {
  double seconds = 0;
  const char* const end = text.data() + text.size();
  if (std::from_chars(text.data(), end, seconds).ptr == end && seconds >= 0.01 && seconds <= 86400)
    return static_cast<int64_t>(seconds * kNanosecondsPerSecond);
  throw UsageError(fmt::format("--interval takes seconds, from 0.01 to 86400, not '{}'", text));
}

Report TakeReport(const std::string& volume) {
  const Result<Sample> sample = remote::IsSocket(volume.c_str())
                                    ? remote::SampleService(volume.c_str())
                                    : SampleVolume(volume);
  if (!sample.ok()) throw Failure(fmt::format("{}: {}", volume, Describe(sample.error())));
  return Report::Of(*sample, TimeOn(CLOCK_REALTIME));
}

// One write, so that a signal seldom cuts a report short. Returns false if the reader has gone.
bool Emit(std::string_view text) {
  while (!text.empty()) {
    const ssize_t written = write(STDOUT_FILENO, text.data(), text.size());
    if (written < 0 && errno == EPIPE) return false;
    if (written < 0) throw Failure("cannot write to standard output: " + ErrnoText());
    text.remove_prefix(written);
  }
  return true;
}

// Returns false as soon as the reader has gone.
bool SleepUntil(int64_t deadline) {
  pollfd output{STDOUT_FILENO, 0, 0};
  const timespec rest = ToTimespec(std::max<int64_t>(deadline - SteadyNow(), 0));
  return ppoll(&output, 1, &rest, nullptr) <= 0;
}

// As with iostat, the first report has the totals, and each later one its own interval.
void Watch(const Arguments& arguments, int64_t interval, Report last) {
  int64_t deadline = SteadyNow();
  for (uint64_t row = 0;; row++) {
    // After a stop it does not make up for the reports that it has missed.
    deadline = std::max(deadline, SteadyNow() - interval / 2) + interval;
    if (!SleepUntil(deadline)) return;
    Report report = TakeReport(arguments.volume);
    std::string text;
    if (arguments.prometheus) {
      text = "\n" + PrometheusText(report, arguments.volume);
    } else {
      report.Subtract(std::exchange(last, report));
      if (!arguments.json && row % kRowsPerHeading == 0) text = RatesHeading();
      text += arguments.json ? JsonText(report, /*one_line=*/true) : RatesText(report);
    }
    if (!Emit(text)) return;
  }
}

int Run(const Arguments& arguments) {
  if (arguments.json && arguments.prometheus)
    throw UsageError("give --json or --prometheus, not both");
  const int64_t interval = arguments.interval ? ParseInterval(*arguments.interval) : 0;
  (void)signal(SIGPIPE, SIG_IGN);
  // This is how a watch is meant to end, and it holds nothing.
  if (interval != 0) (void)signal(SIGINT, [](int /*signal*/) { _exit(kExitSuccess); });
  const Report first = TakeReport(arguments.volume);
  const bool heard = Emit(arguments.prometheus ? PrometheusText(first, arguments.volume)
                          : arguments.json     ? JsonText(first, /*one_line=*/interval != 0)
                                               : SummaryText(first));
  if (heard && interval != 0) Watch(arguments, interval, first);
  return kExitSuccess;
}

}  // namespace
}  // namespace stats

void RegisterStats(Command& mssdfs) {
  const auto arguments = std::make_shared<stats::Arguments>();
  Command command = mssdfs.Subcommand(
      "stats", "Show a volume's calls, traffic and clients, and who waits for whom",
      "mssdfs stats vol --interval 1", [arguments] { return stats::Run(*arguments); });
  command.Required("VOL", "A directory that mkfs made, /dev/mssd0, or a service's socket",
                   &arguments->volume);
  command.Optional("--interval", "SECONDS", "Report again this often, until interrupted",
                   &arguments->interval);
  command.Flag("--json", "Print one JSON document, or with --interval one a line",
               &arguments->json);
  command.Flag("--prometheus", "Print in Prometheus's text format", &arguments->prometheus);
}

}  // namespace mssdfs
