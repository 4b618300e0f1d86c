#include "tools/stats/report.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <map>
#include <utility>

#include "tools/stats/plain_text.h"

namespace mssdfs::stats {
namespace {

// What follows `key` on its line of a process's status.
std::string StatusField(const std::string& pid, std::string_view key) {
  std::ifstream status(fmt::format("/proc/{}/status", pid));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(key)) return line.substr(key.size());
  }
  return "";
}

// Returns this namespace's id for a process of a container, or 0.
int32_t FindFromOutside(const ProcessName& name) {
  std::error_code no_proc;
  for (const auto& entry : std::filesystem::directory_iterator("/proc", no_proc)) {
    const std::string pid = entry.path().filename();
    struct stat status = {};
    if (std::isdigit(pid.front()) != 0 && stat((entry.path() / "ns/pid").c_str(), &status) == 0 &&
        status.st_ino == name.pid_namespace &&
        StatusField(pid, "NSpid:").ends_with(fmt::format("\t{}", name.pid))) {
      return std::stoi(pid);
    }
  }
  return 0;
}

// Asks /proc about each process once.
class ProcessFinder {
 public:
  const Process& Find(ProcessName name) {
    const auto [known, is_new] = found_.try_emplace({name.pid_namespace, name.pid});
    Process& process = known->second;
    if (!is_new || name.pid == 0) return process;
    if (name.pid_namespace != own_namespace_) name.pid = FindFromOutside(name);
    if (name.pid != 0) name.RefreshCommand();
    const std::string state = StatusField(std::to_string(name.pid), "State:\t");
    process = {name.pid,
               ValidUtf8({name.command.data(), strnlen(name.command.data(), name.command.size())}),
               state.starts_with('T') || state.starts_with('t'),
               state.empty() && name.pid != 0 && kill(name.pid, 0) != 0 && errno == ESRCH};
    return process;
  }

 private:
  const uint32_t own_namespace_ = OwnPidNamespace();
  std::map<std::pair<uint32_t, int32_t>, Process> found_;
};

}  // namespace

Report Report::Of(const Sample& sample, int64_t time) {
  const Sample::Figures& figures = sample.figures;
  Report report{figures.state,
                figures.since != 0 ? figures.since : time,
                time,
                figures.counts,
                {},
                figures.hidden_clients,
                {}};
  ProcessFinder finder;
  for (auto client = sample.clients.begin(); client != sample.clients.end(); ++client) {
    const auto same = [&](const ProcessName& other) { return client->IsSameProcess(other); };
    if (std::any_of(sample.clients.begin(), client, same)) continue;
    const auto holds_up = std::ranges::count_if(sample.waits, same, &Sample::Wait::holding_client);
    report.clients.push_back({finder.Find(*client), static_cast<uint32_t>(holds_up)});
  }
  for (const Sample::Wait& wait : sample.waits) {
    report.waits.push_back({{wait.lock.data(), strnlen(wait.lock.data(), wait.lock.size())},
                            wait.inode,
                            RoundedSeconds(wait.nanoseconds),
                            finder.Find(wait.waiter),
                            finder.Find(wait.holder)});
  }
  std::ranges::stable_sort(report.clients, {}, [](const Client& each) { return each.process.pid; });
  std::ranges::stable_sort(report.waits, std::greater(), &Wait::seconds);
  return report;
}

void Report::Subtract(const Report& earlier) {
  const bool counted_anew = std::exchange(since, earlier.time) != earlier.since;
  if (counted_anew) return;
  // Counts fall if the last client is killed before it has saved them.
  for (size_t counter = 0; counter < counts.values.size(); counter++)
    counts.values[counter] -= std::min(counts.values[counter], earlier.counts.values[counter]);
}

const char* Report::StateName() const {
  switch (state) {
    case Sample::State::kMounted:
      return "mounted";
    case Sample::State::kServed:
      return "served";
    case Sample::State::kMounting:
      return "mounting";
    case Sample::State::kUnmounted:
      return "unmounted";
    default:
      return "abandoned";
  }
}

}  // namespace mssdfs::stats
