#include "tools/bench/measure.h"

#include <fmt/core.h>

#include <algorithm>

#include "tools/common/failure.h"
#include "tools/common/interrupt.h"

namespace mssdfs::bench {
namespace {

// A benchmark's registered name is the index of its figure.
class Collector final : public benchmark::BenchmarkReporter {
 public:
  explicit Collector(std::vector<Figure>& figures) : figures_(figures) {}

  bool ReportContext(const Context& /*context*/) override { return true; }
  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      if (run.run_type != Run::RT_Iteration) continue;
      Figure& figure = figures_.at(std::stoul(run.run_name.function_name));
      figure.seconds.push_back(run.real_accumulated_time / static_cast<double>(run.iterations));
      for (const auto& [name, counter] : run.counters) {
        figure.counters[name] += counter.value / static_cast<double>(run.repetitions);
      }
    }
  }

 private:
  std::vector<Figure>& figures_;
};

// The library takes this setting from a command line alone.
void InterleaveRepeats() {
  static char program[] = "mssdfs";
  static char flag[] = "--benchmark_enable_random_interleaving=true";
  char* words[] = {program, flag, nullptr};
  int count = 2;
  benchmark::Initialize(&count, words);
}

void RunMetered(const Case& each, benchmark::State& state, ModelledMeter& meter, Figure& figure) {
  if (!each.once) meter.Start();
  each.run(state);
  if (!each.once) meter.Stop(state.iterations());
  // Only a case on mssdfs has a durability, and a modelled device.
  ModelledMeter::Reading unused;
  meter.MoveTo(each.durability.empty() ? unused : figure.modelled);
}

void SetBesidePeers(const std::vector<Case>& cases, std::vector<Figure>& figures) {
  for (Figure& figure : figures) std::sort(figure.seconds.begin(), figure.seconds.end());
  for (size_t i = 0; i < figures.size(); i++) {
    Figure& figure = figures[i];
    for (const Figure& other : figures) {
      const bool rival = other.name.workload == figure.name.workload &&
                         std::ranges::count(cases[i].rivals, other.name.target) != 0;
      if (&other == &figure || (other.name != cases[i].peer && !rival)) continue;
      const double ratio = figure.median_seconds() / other.median_seconds();
      if (ratio < figure.ratio.value_or(0)) continue;
      figure.ratio = ratio;
      figure.peer = other.name;
    }
  }
}

void WorkOutGains(const Settings& settings, const std::vector<Case>& cases,
                  std::vector<Figure>& figures) {
  for (size_t i = 0; i < figures.size(); i++) {
    if (cases[i].peer_is_one_worker && figures[i].ratio) figures[i].gain = 1 / *figures[i].ratio;
  }
  const auto limit =
      std::ranges::find(settings.targets, TargetSpec::Kind::kLimit, &TargetSpec::kind);
  if (limit == settings.targets.end()) return;
  for (Figure& figure : figures) {
    const auto other =
        std::ranges::find(figures, CaseName{figure.name.workload, limit->name}, &Figure::name);
    if (figure.gain && other != figures.end() && &*other != &figure && other->gain)
      figure.gain_over_limit = *figure.gain / *other->gain;
  }
}

}  // namespace

double Figure::median_seconds() const {
  return (seconds[(seconds.size() - 1) / 2] + seconds[seconds.size() / 2]) / 2;
}

std::vector<Figure> Measure(const Suite& suite, const Settings& settings,
                            const ProgressLine& progress) {
  progress.Show(fmt::format("{}: preparing", suite.name));
  const std::vector<Case> cases = suite.prepare(settings);
  if (cases.empty()) return {};
  std::vector<Figure> figures;
  for (const Case& each : cases) {
    const auto run = [&, index = figures.size()](benchmark::State& state) {
      progress.Show(fmt::format("{}: {} on {}", suite.name, each.name.workload, each.name.target));
      // A failure unwinds through the library, which runs cases on this thread. SkipWithError would
      // have it abort, with nothing cleaned up, once two repeats of the case had succeeded.
      StopIfInterrupted();
      RunMetered(each, state, *settings.meter, figures[index]);
    };
    auto* registered = benchmark::RegisterBenchmark(std::to_string(figures.size()).c_str(), run);
    registered->Repetitions(settings.repeats);
    if (each.once) {
      registered->Iterations(1)->UseManualTime();
    } else {
      registered->MinTime(settings.quick ? 0.002 : 0.25)->UseRealTime();
    }
    figures.push_back(
        {suite.name, each.name, each.peer, each.bytes_per_operation, each.durability});
  }
  InterleaveRepeats();
  Collector collector(figures);
  benchmark::RunSpecifiedBenchmarks(&collector, "all");
  benchmark::ClearRegisteredBenchmarks();
  SetBesidePeers(cases, figures);
  WorkOutGains(settings, cases, figures);
  return figures;
}

}  // namespace mssdfs::bench
