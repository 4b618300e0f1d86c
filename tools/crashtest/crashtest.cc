// `mssdfs crashtest`: its arguments and its output.
#include <fmt/core.h>

#include <climits>
#include <nlohmann/json.hpp>

#include "tools/common/failure.h"
#include "tools/common/progress_line.h"
#include "tools/crashtest/campaign.h"
#include "tools/subcommands.h"

namespace mssdfs::crashtest {
namespace {

using Json = nlohmann::ordered_json;

struct Arguments {
  std::string mode;
  std::string family;
  std::string device = "file";
  std::string domain;
  int seconds = 30;
  int seed = 1;
  std::optional<std::string> replay;
  bool json = false;
};

Campaign Search(const Arguments& arguments) {
  Scope scope{{}, FindFamily(arguments.family), arguments.device == "sim"};
  if (arguments.domain == DomainName(PersistenceDomain::kCpuCache)) {
    if (scope.sim) {
      throw UsageError(
          "--persistence-domain cpu_cache does not run on --device sim, to which only a flush "
          "sends a store: leave --device out");
    }
    scope.domain = PersistenceDomain::kCpuCache;
  }
  if (scope.family != nullptr && !RunsOn(*scope.family, scope.sim)) {
    throw UsageError(fmt::format("the family {} does not run on --device sim: leave --device out",
                                 arguments.family));
  }
  for (const Mode mode : {Mode::kSync, Mode::kStrict}) {
    if (arguments.mode.empty() || arguments.mode == NameOf(mode)) scope.modes.push_back(mode);
  }
  const ProgressLine line;
  const auto show = [&](const Campaign& so_far) {
    line.Show(fmt::format("{} workloads, {} crash states, {} violations", so_far.Workloads(),
                          so_far.CrashStates(), so_far.findings.size()));
  };
  return RunCampaign(scope, arguments.seed, arguments.seconds, show);
}

Campaign Replay(const Arguments& arguments) {
  const std::optional<StateId> id = StateId::Parse(*arguments.replay);
  if (!id) {
    throw UsageError(fmt::format("'{}' is not an id: give --replay one that crashtest printed",
                                 *arguments.replay));
  }
  if (!arguments.mode.empty() && arguments.mode != NameOf(id->mode)) {
    throw UsageError(
        fmt::format("{} is not of --mode {}: leave --mode out", *arguments.replay, arguments.mode));
  }
  if (!arguments.family.empty() && arguments.family != id->family->name) {
    throw UsageError(fmt::format("{} is not of --family {}: leave --family out", *arguments.replay,
                                 arguments.family));
  }
  if (arguments.device == "sim" && !id->sim) {
    throw UsageError(
        fmt::format("{} is not of --device sim: leave --device out", *arguments.replay));
  }
  if (!arguments.domain.empty() && arguments.domain != DomainName(id->domain)) {
    throw UsageError(fmt::format("{} is not of the domain {}: leave --persistence-domain out",
                                 *arguments.replay, arguments.domain));
  }
  Explorer explorer;
  Campaign campaign;
  try {
    if (auto finding = explorer.Explore(*id)) campaign.findings.push_back(std::move(*finding));
  } catch (const std::out_of_range&) {
    throw Failure(fmt::format("there is no state {}: replay it with the build that printed it",
                              *arguments.replay));
  }
  if (!arguments.json) fmt::print("{}", explorer.replayed());
  campaign.coverage.push_back({id->mode, id->family, 1, explorer.distinct_states()});
  return campaign;
}

void PrintJson(const Campaign& campaign) {
  Json document = {{"workloads", campaign.Workloads()},
                   {"crash_states", campaign.CrashStates()},
                   {"violations", campaign.findings.size()},
                   {"coverage", Json::array()},
                   {"findings", Json::array()}};
  for (const Coverage& part : campaign.coverage) {
    document["coverage"].push_back({{"mode", NameOf(part.mode)},
                                    {"family", part.family->name},
                                    {"workloads", part.workloads},
                                    {"crash_states", part.crash_states}});
  }
  for (const Finding& finding : campaign.findings) {
    document["findings"].push_back({{"id", finding.id}, {"account", finding.account}});
  }
  // An account may quote a damaged name.
  fmt::print("{}\n", document.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace));
}

void PrintText(const Campaign& campaign) {
  for (const Finding& finding : campaign.findings) {
    fmt::print("VIOLATION\n{}to see it again: mssdfs crashtest --replay {}\n\n", finding.account,
               finding.id);
  }
  constexpr const char* kRow = "{:<8}{:<11}{:>10}{:>14}\n";
  fmt::print(kRow, "mode", "family", "workloads", "crash states");
  for (const Mode mode : {Mode::kSync, Mode::kStrict}) {
    Campaign of_mode;
    for (const Coverage& part : campaign.coverage) {
      if (part.mode != mode) continue;
      fmt::print(kRow, NameOf(mode), part.family->name, part.workloads, part.crash_states);
      of_mode.coverage.push_back(part);
    }
    if (of_mode.coverage.size() > 1) {
      fmt::print(kRow, NameOf(mode), "all", of_mode.Workloads(), of_mode.CrashStates());
    }
  }
  fmt::print("workloads: {}, distinct crash states: {}, violations: {}\n", campaign.Workloads(),
             campaign.CrashStates(), campaign.findings.size());
}

int Crashtest(const Arguments& arguments) {
  const Campaign campaign = arguments.replay ? Replay(arguments) : Search(arguments);
  if (arguments.json) {
    PrintJson(campaign);
  } else {
    if (arguments.device == "sim" && !arguments.replay && arguments.family.empty()) {
      fmt::print("skipped: the family killed, since a modelled device lives in one process\n");
    }
    PrintText(campaign);
  }
  return campaign.findings.empty() ? kExitSuccess : kExitFailure;
}

}  // namespace
}  // namespace mssdfs::crashtest

void mssdfs::RegisterCrashtest(Command& mssdfs) {
  const auto arguments = std::make_shared<crashtest::Arguments>();
  Command command = mssdfs.Subcommand("crashtest", "Check the images that power cuts could leave",
                                      "mssdfs crashtest --mode strict --seconds 60",
                                      [arguments] { return crashtest::Crashtest(*arguments); });
  command.Choice("--mode", {"sync", "strict"}, "Test one mode rather than both", &arguments->mode);
  std::vector<std::string> families;
  families.reserve(crashtest::kFamilies.size());
  for (const crashtest::Family& family : crashtest::kFamilies) families.emplace_back(family.name);
  command.Choice("--family", families, "Run one family of workloads rather than all",
                 &arguments->family);
  command.Choice("--device", {"file", "sim"}, "The back end; sim is the firmware model",
                 &arguments->device);
  command.Choice("--persistence-domain", {"memory_controller", "cpu_cache"},
                 "What a power cut saves (default: memory_controller)", &arguments->domain);
  command.Number("--seconds", 1, INT_MAX, "How long to search, in all (default: 30)",
                 &arguments->seconds);
  command.Number("--seed", 0, INT_MAX, "Chooses the random workloads and states", &arguments->seed);
  command.Optional("--replay", "ID", "Check the one state that a violation named",
                   &arguments->replay);
  command.Flag("--json", "Print one JSON document", &arguments->json);
}
