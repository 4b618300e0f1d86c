#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "tools/bench/report.h"
#include "tools/failure.h"
#include "tools/interrupt.h"
#include "tools/subcommands.h"

namespace mssdfs {
namespace bench {
namespace {

struct Arguments {
  std::vector<std::string> suites;
  std::vector<std::string> targets = {"mssdfs", "limit"};
  std::string device = "file";
  int repeats = Settings().repeats;
  bool quick = false;
  bool json = false;
};

std::string ListSuites() {
  std::string text;
  for (const Suite& suite : Suites()) text += fmt::format("\n  {}: {}", suite.name, suite.summary);
  return text;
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

std::vector<Figure> MeasureAll(const std::vector<Suite>& suites, const Settings& settings) {
  // First, so that a signal ends the process only after the targets have cleaned up.
  const DeferredInterrupt deferred;
  const ProgressLine progress;
  std::vector<Figure> all;
  for (const Suite& suite : suites) {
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

int Bench(const Arguments& arguments) {
  if (arguments.device == "sim") {
    throw Failure("--device sim: this version has no firmware model; use --device file");
  }
  const std::vector<Suite> suites = ChooseSuites(arguments.suites);
  const Settings settings{ParseTargets(arguments.targets), arguments.quick, arguments.repeats};
  for (const TargetSpec& target : settings.targets) {
    if (target.zone_percent != 0) {
      throw UsageError("zone= is an option of `mssdfs ycsb` alone; each suite sizes its own zones");
    }
    if (target.kind != TargetSpec::Kind::kMemEnv) continue;
    throw UsageError("memenv is LevelDB's, and so a target of `mssdfs ycsb` alone; try limit");
  }
  const std::vector<Figure> figures = MeasureAll(suites, settings);
  if (figures.empty()) throw UsageError("nothing was measured; add mssdfs to --on");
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
               "in the guest also ext4-dax, xfs-dax, ext4 or f2fs",
               &arguments->targets);
  command.Number("--repeats", 1, 1000, "Of each case (default: 5)", &arguments->repeats);
  command.Flag("--quick", "Small data and short runs, to see that it works", &arguments->quick);
  command.Choice("--device", {"file", "sim"}, "The back end; this version has no sim",
                 &arguments->device);
  command.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
