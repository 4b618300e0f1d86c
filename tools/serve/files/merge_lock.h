#ifndef MSSDFS_TOOLS_SERVE_FILES_MERGE_LOCK_H_
#define MSSDFS_TOOLS_SERVE_FILES_MERGE_LOCK_H_

#include <mutex>
#include <shared_mutex>
#include <vector>

#include "tools/serve/per_cpu/per_cpu.h"

namespace mssdfs::service {

// A merge writes some bytes back as it read them, so it must not overlap a command that changes a
// file's bytes from outside its queue. Any number of either kind may run together. Each open with
// O_TRUNC is such a change, so those are the ones that touch only their own CPU's lock.
// It comes before the file table's locks and the engine's.
class MergeLock {
 public:
  using Shared = std::shared_lock<std::shared_mutex>;

  explicit MergeLock(uint32_t cpus) : locks_(cpus) {}

  std::unique_lock<std::shared_mutex> ForChange() { return std::unique_lock(locks_.mine()); }
  // Returns a lock for each CPU, in order.
  std::vector<Shared> ForMerge() {
    std::vector<Shared> held;
    held.reserve(locks_.size());
    for (uint32_t cpu = 0; cpu < locks_.size(); cpu++) held.emplace_back(locks_[cpu]);
    return held;
  }

 private:
  PerCpu<std::shared_mutex> locks_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_FILES_MERGE_LOCK_H_
