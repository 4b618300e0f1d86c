#ifndef MSSDFS_TOOLS_BENCH_REPORT_H_
#define MSSDFS_TOOLS_BENCH_REPORT_H_

#include <string>
#include <vector>

#include "tools/bench/measure.h"

namespace mssdfs::bench {

std::string FormatTable(const Settings& settings, const std::vector<Figure>& figures);
std::string FormatJson(const Settings& settings, const std::vector<Figure>& figures);

}  // namespace mssdfs::bench

#endif  // MSSDFS_TOOLS_BENCH_REPORT_H_
