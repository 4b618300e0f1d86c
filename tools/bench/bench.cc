#include <fmt/core.h>

#include <algorithm>
#include <memory>
#include <set>

#include "tools/bench/baseline.h"
#include "tools/bench/report.h"
#include "tools/bench/traffic/traffic_report.h"
#include "tools/common/failure.h"
#include "tools/common/interrupt.h"
#include "tools/common/sizes.h"
#include "tools/sim/device_arguments.h"
#include "tools/subcommands.h"

namespace mssdfs {
namespace bench {
namespace {

struct Arguments {
  int Scale() const {
    return scale != 0 ? scale : quick ? traffic::kQuickScale : traffic::kDefaultScale;
  }
  std::vector<std::string> TargetsOr(const std::vector<std::string>& usual) const {
    return targets.empty() ? usual : targets;
  }
  bool Runs(const char* suite) const {
    return suites.empty() || std::ranges::count(suites, suite) != 0;
  }
  int OneThreadCount() const {
    if (threads.size() > 1) throw UsageError("files and traffic take one number for --threads");
    return threads.empty() ? 1 : threads.front();
  }

  std::vector<std::string> suites;
  std::vector<std::string> targets;
  DeviceArguments device;
  std::vector<std::string> workloads;
  int scale = 0;
  std::vector<int> threads;
  std::optional<std::string> baseline;
  std::optional<std::string> traces;
  int repeats = Settings().repeats;
  bool quick = false;
  bool json = false;
};

std::string ListSuites() {
  std::string text;
  for (const Suite& suite : Suites()) text += fmt::format("\n  {}: {}", suite.name, suite.summary);
  return text +
         "\n  traffic: the files suite on the modelled device, beside ext4 and F2FS; only if named";
}

std::vector<Suite> ChooseSuites(const std::vector<std::string>& names) {
  if (names.empty()) return {Suites().begin(), Suites().end()};
  std::vector<Suite> chosen;
  for (const std::string& name : names) {
    const auto found = std::find_if(Suites().begin(), Suites().end(),
                                    [&](const Suite& suite) { return suite.name == name; });
    if (found == Suites().end()) {
      throw UsageError(fmt::format("unknown suite '{}'; the suites are:{}", name, ListSuites()));
    }
    chosen.push_back(*found);
  }
  return chosen;
}

std::vector<Figure> MeasureAll(const std::vector<Suite>& suites, const Settings& settings,
                               bool sim) {
  // First, so that a signal ends the process only after the targets have cleaned up.
  const DeferredInterrupt deferred;
  const ProgressLine progress;
  std::vector<Figure> all;
  for (const Suite& suite : suites) {
    if (sim && !suite.runs_on_sim) {
      fmt::print(stderr, "mssdfs bench: skipped {}, which needs a volume in files\n", suite.name);
      continue;
    }
    const std::vector<Figure> figures = Measure(suite, settings, progress);
    progress.Show("");
    if (figures.empty()) {
      fmt::print(stderr, "mssdfs bench: skipped {}, which runs on none of the targets\n",
                 suite.name);
    }
    all.insert(all.end(), figures.begin(), figures.end());
  }
  return all;
}

int Traffic(const Arguments& arguments) {
  if (arguments.suites.size() > 1)
    throw UsageError("traffic has a report of its own; run it alone");
  if (arguments.baseline) throw UsageError("traffic has a report of its own, and no --baseline");
  const traffic::Experiment experiment{arguments.TargetsOr({"mssdfs", "ext4", "f2fs"}),
                                       traffic::ChooseWorkloads(arguments.workloads),
                                       {arguments.Scale(), arguments.OneThreadCount()},
                                       arguments.device.ReadProfile(),
                                       arguments.traces};
  traffic::Outcome outcome = traffic::Measure(experiment);
  if (arguments.workloads.empty()) {
    outcome.speeds = traffic::MeasureModelSpeed((arguments.quick ? 1 : 256) * kMiB);
  }
  fmt::print("{}",
             (arguments.json ? traffic::FormatJson : traffic::FormatTable)(experiment, outcome));
  return kExitSuccess;
}

// Gives --scale, --threads and --workloads to the suites that take them.
void ShareOutOptions(const Arguments& arguments, Settings& settings) {
  const bool files = arguments.Runs("files");
  const bool scaling = arguments.Runs("scaling");
  if (!files && arguments.scale != 0)
    throw UsageError("--scale is an option of the suites files and traffic");
  if (!files && !scaling && !arguments.workloads.empty())
    throw UsageError("--workloads is an option of the suites files, traffic and scaling");
  if (!files && !scaling && !arguments.Runs("writers") && !arguments.threads.empty())
    throw UsageError("--threads is an option of the suites files, traffic, scaling and writers");
  for (const std::string& name : arguments.workloads) {
    if (scaling && IsScalingWorkload(name)) {
      settings.scaling_workloads.push_back(name);
    } else if (files) {
      settings.workloads.push_back(name);
    } else {
      throw UsageError(
          fmt::format("unknown workload '{}'; there are:{}", name, ListScalingWorkloads()));
    }
  }
  traffic::ChooseWorkloads(settings.workloads);  // so that a wrong name is refused at once
  settings.scale = arguments.Scale();
  if (files) settings.threads = arguments.OneThreadCount();
  const std::set<int> counts(arguments.threads.begin(), arguments.threads.end());
  settings.worker_counts.assign(counts.begin(), counts.end());
}

int Bench(const Arguments& arguments) {
  if (std::ranges::count(arguments.suites, "traffic") != 0) return Traffic(arguments);
  if (arguments.traces) throw UsageError("--traces is an option of the suite traffic alone");
  const std::vector<Suite> suites = ChooseSuites(arguments.suites);
  std::vector<TargetSpec> targets = ParseTargets(arguments.TargetsOr({"mssdfs", "limit"}));
  const auto meter = std::make_shared<ModelledMeter>(arguments.device.ApplyTo(targets));
  Settings settings{targets, arguments.quick, arguments.repeats, meter};
  ShareOutOptions(arguments, settings);
  for (const TargetSpec& target : settings.targets) {
    if (target.zone_percent != 0) {
      throw UsageError("zone= is an option of `mssdfs ycsb` alone; each suite sizes its own zones");
    }
    if (target.kind != TargetSpec::Kind::kMemEnv) continue;
    throw UsageError("memenv is LevelDB's, and so a target of `mssdfs ycsb` alone; try limit");
  }
  std::optional<Baseline> baseline;
  if (arguments.baseline) baseline.emplace(*arguments.baseline);
  std::vector<Figure> figures = MeasureAll(suites, settings, arguments.device.sim());
  if (figures.empty()) {
    throw UsageError(arguments.device.sim() ? "nothing was measured; leave --device sim out"
                                            : "nothing was measured; add mssdfs to --on");
  }
  if (baseline) baseline->Compare(figures);
  fmt::print("{}", (arguments.json ? FormatJson : FormatTable)(settings, figures));
  return kExitSuccess;
}

}  // namespace
}  // namespace bench

void RegisterBench(Command& mssdfs) {
  const auto arguments = std::make_shared<bench::Arguments>();
  Command command =
      mssdfs.Subcommand("bench", "Time mssdfs beside the hardware's limit and its peers",
                        "mssdfs bench io strict --on mssdfs,limit,/dev/shm",
                        [arguments] { return bench::Bench(*arguments); });
  command.Words("SUITE", "What to run (default: all but traffic):" + bench::ListSuites(),
                &arguments->suites);
  command.List("--on", "TARGET,...",
               "mssdfs, mssdfs:MOUNT-OPTIONS, limit or a directory (default: mssdfs,limit);\n"
               "in the guest also ext4-dax, xfs-dax, ext4 or f2fs;\n"
               "for traffic, mssdfs targets, ext4 and f2fs (default: all three)",
               &arguments->targets);
  command.Number("--repeats", 1, 1000, "Of each case (default: 5)", &arguments->repeats);
  command.Flag("--quick", "Small data and short runs, to see that it works", &arguments->quick);
  arguments->device.Declare(command);
  command.List("--workloads", "NAME,...",
               "Of files, traffic and scaling (default: all but randwrite)", &arguments->workloads);
  command.Number("--scale", 1, 1'000'000, "Divides the counts of files and traffic (default: 512)",
                 &arguments->scale);
  command.Numbers("--threads", 1, traffic::kMostThreads,
                  "That share the work of files and traffic (default: 1);\n"
                  "for scaling and writers, the numbers to compare with one thread (default: 2)",
                  &arguments->threads);
  command.Optional("--traces", "FOLDER", "Keeps the peers' traces for traffic, and uses them again",
                   &arguments->traces);
  command.Optional("--baseline", "FILE", "An earlier run's JSON, to compare each speed with",
                   &arguments->baseline);
  command.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
