#ifndef MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_REPORT_H_
#define MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_REPORT_H_

#include <string>

#include "tools/bench/traffic/traffic.h"

namespace mssdfs::traffic {

std::string FormatTable(const Experiment& experiment, const Outcome& outcome);
std::string FormatJson(const Experiment& experiment, const Outcome& outcome);

}  // namespace mssdfs::traffic

#endif  // MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_REPORT_H_
