#ifndef MSSDFS_TOOLS_SERVE_PER_CPU_QUOTA_H_
#define MSSDFS_TOOLS_SERVE_PER_CPU_QUOTA_H_

#include <atomic>
#include <mutex>

#include "tools/serve/per_cpu/per_cpu.h"

namespace mssdfs::service {

// A limit that the device CPUs share. Each draws credit from a pool in batches, so that taking and
// returning usually write only its own cache line. Their credits are at most an eighth of the
// limit.
class Quota {
 public:
  Quota(uint64_t limit, uint32_t cpus)
      : limit_(limit), batch_(limit / 16 / cpus), credits_(cpus), pool_(limit) {}

  uint64_t limit() const { return limit_; }

  // Fails only if the limit would be passed.
  bool Take(uint64_t amount);
  // Also fails if what is left is other CPUs' credit.
  bool TakeUnreserved(uint64_t amount);
  // On any CPU.
  void Return(uint64_t amount);

 private:
  // Takes `amount` from the pool, and a batch more as credit. It requires the lock.
  bool Draw(uint64_t amount);

  const uint64_t limit_;
  const uint64_t batch_;
  PerCpu<std::atomic<uint64_t>> credits_;
  alignas(kLineBytes) std::mutex mutex_;  // guards the pool; nothing is taken under it
  uint64_t pool_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_PER_CPU_QUOTA_H_
