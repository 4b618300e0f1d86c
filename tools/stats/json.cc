#include <fmt/chrono.h>

#include <nlohmann/json.hpp>

#include "tools/stats/metrics.h"
#include "tools/stats/report.h"
#include "ulibfs/base/clock.h"

namespace mssdfs::stats {
namespace {

using Json = nlohmann::ordered_json;

std::string IsoTime(int64_t nanoseconds) {
  return fmt::format("{:%Y-%m-%dT%H:%M:%SZ}", fmt::gmtime(nanoseconds / kNanosecondsPerSecond));
}

Json JsonOf(const Process& process) {
  return {{"pid", process.pid}, {"command", process.command}, {"stopped", process.stopped}};
}

}  // namespace

std::string JsonText(const Report& report, bool one_line) {
  Json json{{"state", report.StateName()},
            {"since", IsoTime(report.since)},
            {"time", IsoTime(report.time)},
            {"seconds", RoundedSeconds(report.time - report.since)}};
  for (const Family& family : AllFamilies()) {
    Json& object = json[Json::json_pointer(std::string(family.json))];
    for (const auto& [name, counter] : family.metrics)
      object[std::string(name)] = report.counts[counter];
  }
  json["clients"] = Json::array();
  for (const Client& client : report.clients) {
    json["clients"].push_back(JsonOf(client.process));
    json["clients"].back()["holds_up"] = client.holds_up;
  }
  json["hidden_clients"] = report.hidden_clients;
  json["waits"] = Json::array();
  for (const Wait& wait : report.waits) {
    json["waits"].push_back({{"lock", wait.lock},
                             {"inode", wait.inode},
                             {"seconds", wait.seconds},
                             {"holder", JsonOf(wait.holder)},
                             {"waiter", JsonOf(wait.waiter)}});
  }
  // Only ASCII is sure to leave a terminal alone.
  return json.dump(one_line ? -1 : 2, ' ', /*ensure_ascii=*/true) + "\n";
}

}  // namespace mssdfs::stats
