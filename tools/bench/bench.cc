#include <fmt/core.h>

#include <algorithm>
#include <memory>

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

  std::vector<std::string> suites;
  std::vector<std::string> targets;
  DeviceArguments device;
  std::vector<std::string> workloads;
  int scale = 0;
  int threads = 1;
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
  const traffic::Experiment experiment{arguments.TargetsOr({"mssdfs", "ext4", "f2fs"}),
                                       traffic::ChooseWorkloads(arguments.workloads),
                                       {arguments.Scale(), arguments.threads},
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

int Bench(const Arguments& arguments) {
  if (std::ranges::count(arguments.suites, "traffic") != 0) return Traffic(arguments);
  if (arguments.traces) throw UsageError("--traces is an option of the suite traffic alone");
  const bool runs_files =
      arguments.suites.empty() || std::ranges::count(arguments.suites, "files") != 0;
  if (!runs_files &&
      (arguments.scale != 0 || arguments.threads != 1 || !arguments.workloads.empty())) {
    throw UsageError(
        "--scale, --threads and --workloads are options of the suites files and traffic");
  }
  traffic::ChooseWorkloads(arguments.workloads);  // so that a wrong name is refused at once
  const std::vector<Suite> suites = ChooseSuites(arguments.suites);
  std::vector<TargetSpec> targets = ParseTargets(arguments.TargetsOr({"mssdfs", "limit"}));
  const auto meter = std::make_shared<ModelledMeter>(arguments.device.ApplyTo(targets));
  const Settings settings{
      targets,           arguments.quick,  arguments.repeats, meter, arguments.workloads,
      arguments.Scale(), arguments.threads};
  for (const TargetSpec& target : settings.targets) {
    if (target.zone_percent != 0) {
      throw UsageError("zone= is an option of `mssdfs ycsb` alone; each suite sizes its own zones");
    }
    if (target.kind != TargetSpec::Kind::kMemEnv) continue;
    throw UsageError("memenv is LevelDB's, and so a target of `mssdfs ycsb` alone; try limit");
  }
  const std::vector<Figure> figures = MeasureAll(suites, settings, arguments.device.sim());
  if (figures.empty()) {
    throw UsageError(arguments.device.sim() ? "nothing was measured; leave --device sim out"
                                            : "nothing was measured; add mssdfs to --on");
  }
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
  command.Words("SUITE", "What to run (default: all):" + bench::ListSuites(), &arguments->suites);
  command.List("--on", "TARGET,...",
               "mssdfs, mssdfs:MOUNT-OPTIONS, limit or a directory (default: mssdfs,limit);\n"
               "in the guest also ext4-dax, xfs-dax, ext4 or f2fs;\n"
               "for traffic, mssdfs targets, ext4 and f2fs (default: all three)",
               &arguments->targets);
  command.Number("--repeats", 1, 1000, "Of each case (default: 5)", &arguments->repeats);
  command.Flag("--quick", "Small data and short runs, to see that it works", &arguments->quick);
  arguments->device.Declare(command);
  command.List("--workloads", "NAME,...", "Of files and traffic (default: all but randwrite)",
               &arguments->workloads);
  command.Number("--scale", 1, 1'000'000,
                 "Divides their counts of files and operations (default: 512)", &arguments->scale);
  command.Number("--threads", 1, traffic::kMostThreads, "That share those (default: 1)",
                 &arguments->threads);
  command.Optional("--traces", "FOLDER", "Keeps the peers' traces for traffic, and uses them again",
                   &arguments->traces);
  command.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
