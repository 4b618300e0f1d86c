#ifndef MSSDFS_TOOLS_YCSB_REPORT_H_
#define MSSDFS_TOOLS_YCSB_REPORT_H_

#include <string>

#include "tools/ycsb/experiment.h"
#include "tools/ycsb/result.h"

namespace mssdfs::ycsb {

// `guest` is the guest's accelerator, or empty on the host.
std::string FormatTable(const Experiment& experiment, const Results& results,
                        const std::string& guest);
std::string FormatJson(const Experiment& experiment, const Results& results,
                       const std::string& guest);

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_REPORT_H_
