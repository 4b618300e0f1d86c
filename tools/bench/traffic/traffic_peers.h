#ifndef MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_PEERS_H_
#define MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_PEERS_H_

#include <optional>

#include "tools/traffic/block_trace.h"
#include "tools/traffic/workloads.h"

namespace mssdfs::traffic {

// A trace for each workload. Those that `folder` lacks are recorded in the guest, and kept there.
// Throws Failure.
std::vector<BlockTrace> TracesOf(const std::string& peer, const std::vector<Workload>& workloads,
                                 Size size, const std::optional<std::string>& folder);

}  // namespace mssdfs::traffic

#endif  // MSSDFS_TOOLS_BENCH_TRAFFIC_TRAFFIC_PEERS_H_
