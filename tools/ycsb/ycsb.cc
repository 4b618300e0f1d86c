#include <fmt/core.h>

#include <memory>

#include "tools/common/failure.h"
#include "tools/common/interrupt.h"
#include "tools/common/machine.h"
#include "tools/common/progress_line.h"
#include "tools/common/target_spec.h"
#include "tools/sim/device_arguments.h"
#include "tools/subcommands.h"
#include "tools/ycsb/experiment.h"
#include "tools/ycsb/report.h"
#include "tools/ycsb/runner.h"

namespace mssdfs {
namespace ycsb {
namespace {

struct Arguments {
  std::optional<std::string> volume;
  std::vector<std::string> workloads;
  std::vector<std::string> property_files;
  std::vector<std::string> properties;
  int threads = 0;  // Zero leaves it to the threadcount property.
  bool sync = false;
  std::vector<std::string> targets = {"mssdfs"};
  DeviceArguments device;
  bool json = false;
};

Results Measure(const Arguments& arguments, const Experiment& experiment) {
  std::vector<TargetSpec> specs = ParseTargets(arguments.targets);
  const bool sim = arguments.device.ApplyTo(specs) != nullptr;
  std::vector<std::string> names;
  bool uses_volume = false;
  for (const TargetSpec& spec : specs) {
    names.push_back(spec.name);
    uses_volume |= spec.kind == TargetSpec::Kind::kMssdfs;
  }
  if (arguments.volume && (sim || !uses_volume)) {
    fmt::print(stderr, "mssdfs ycsb: warning: {} is not used, since {}\n", *arguments.volume,
               sim ? "a modelled device starts empty" : "--on lacks mssdfs");
  }

  // First, so that a signal ends the process only after the targets have cleaned up.
  const DeferredInterrupt deferred;
  const ProgressLine progress;
  progress.Show("preparing the targets");
  const auto targets = OpenTargets(specs, arguments.volume, experiment.DataBytes());
  return RunExperiment(experiment, names, targets, progress);
}

int ReportErrors(const Results& results) {
  int status = kExitSuccess;
  for (const std::vector<Result>& row : results) {
    for (const Result& result : row) {
      if (result.errors == 0) continue;
      fmt::print(stderr, "mssdfs ycsb: {} on {}: {} operations failed, such as {}\n",
                 result.workload, result.target, result.errors, result.first_error);
      status = kExitFailure;
    }
  }
  return status;
}

int Ycsb(const Arguments& arguments) {
  Experiment experiment =
      ReadExperiment(arguments.workloads, arguments.property_files, arguments.properties);
  if (arguments.threads != 0) experiment.threads = arguments.threads;
  experiment.sync = arguments.sync;
  for (const std::string& warning : experiment.warnings) {
    fmt::print(stderr, "mssdfs ycsb: warning: {}\n", warning);
  }

  const Results results = Measure(arguments, experiment);
  const auto format = arguments.json ? FormatJson : FormatTable;
  fmt::print("{}", format(experiment, results, GuestAccelerator()));
  return ReportErrors(results);
}

}  // namespace
}  // namespace ycsb

void RegisterYcsb(Command& mssdfs) {
  const auto arguments = std::make_shared<ycsb::Arguments>();
  Command command = mssdfs.Subcommand(
      "ycsb", "Run YCSB's core workloads on LevelDB, on mssdfs and its peers",
      "mssdfs ycsb --workloads a,c -p recordcount=50000 --sync --on mssdfs,memenv,/var/tmp",
      [arguments] { return ycsb::Ycsb(*arguments); });
  command.Optional("VOL", "", "The volume (default: a scratch one; in the guest, /dev/mssd0)",
                   &arguments->volume);
  command.List("--workloads", "a,b,...", "What to run after the load (default: a to f)",
               &arguments->workloads);
  command.Repeated("-P", "FILE", "A YCSB property file", &arguments->property_files);
  command.Repeated("-p", "KEY=VALUE", "One property, such as recordcount=1000000",
                   &arguments->properties);
  command.Number("--threads", 1, ycsb::kMostThreads, "Client threads (default: 1)",
                 &arguments->threads);
  command.Flag("--sync", "Ask LevelDB to sync every write", &arguments->sync);
  command.List("--on", "TARGET,...",
               "mssdfs (the default), mssdfs:MOUNT-OPTIONS, memenv or a directory;\n"
               "in the guest also ext4-dax, xfs-dax, ext4 or f2fs",
               &arguments->targets);
  arguments->device.Declare(command);
  command.Flag("--json", "Print one JSON document", &arguments->json);
}

}  // namespace mssdfs
