#ifndef MSSDFS_TOOLS_YCSB_RUNNER_H_
#define MSSDFS_TOOLS_YCSB_RUNNER_H_

#include <memory>
#include <string>
#include <vector>

#include "tools/common/progress_line.h"
#include "tools/ycsb/experiment.h"
#include "tools/ycsb/result.h"
#include "tools/ycsb/target.h"

namespace mssdfs::ycsb {

// Runs each workload on every target, the targets taking turns; docs/ycsb.md has the method.
// `names` has one for each target. Throws Failure, also when interrupted.
Results RunExperiment(const Experiment& experiment, const std::vector<std::string>& names,
                      const std::vector<std::unique_ptr<Target>>& targets,
                      const ProgressLine& progress);

}  // namespace mssdfs::ycsb

#endif  // MSSDFS_TOOLS_YCSB_RUNNER_H_
