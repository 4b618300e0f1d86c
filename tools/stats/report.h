#ifndef MSSDFS_TOOLS_STATS_REPORT_H_
#define MSSDFS_TOOLS_STATS_REPORT_H_

#include <string>
#include <vector>

#include "ulibfs/volume/sample.h"

namespace mssdfs::stats {

// To the millisecond.
inline double RoundedSeconds(int64_t nanoseconds) {
  const int64_t milliseconds = nanoseconds / 1'000'000;
  return static_cast<double>(milliseconds) / 1000;
}

struct Process {
  int32_t pid = 0;      // in this PID namespace, or 0 if it cannot be seen from here
  std::string command;  // valid UTF-8, which may have control characters
  bool stopped = false;
  bool ended = false;  // though others keep the files that it has opened
};

struct Client {
  Process process;
  uint32_t holds_up = 0;  // how many of the waits are for its locks
};

struct Wait {
  std::string lock;
  uint32_t inode;  // or 0
  double seconds;
  Process waiter;
  Process holder;
};

// A Sample, ready to be shown in any format. Times are nanoseconds since 1970.
struct Report {
  static Report Of(const Sample& sample, int64_t time);
  // Makes the counts those since an earlier report of totals. They stay whole if the volume has
  // begun to count anew meanwhile.
  void Subtract(const Report& earlier);

  const char* StateName() const;

  Sample::State state;
  int64_t since;  // the counts are of what happened between these two
  int64_t time;
  Counts counts;
  std::vector<Client> clients;  // by their pids
  uint32_t hidden_clients;
  std::vector<Wait> waits;  // the longest first
};

std::string JsonText(const Report& report, bool one_line);
std::string PrometheusText(const Report& report, const std::string& volume);
// For people: everything; and a row of rates, with its heading.
std::string SummaryText(const Report& report);
std::string RatesHeading();
std::string RatesText(const Report& report);

}  // namespace mssdfs::stats

#endif  // MSSDFS_TOOLS_STATS_REPORT_H_
