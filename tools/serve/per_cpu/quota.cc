#include "tools/serve/per_cpu/quota.h"

#include <algorithm>

namespace mssdfs::service {

bool Quota::Draw(uint64_t amount) {
  if (pool_ < amount) return false;
  const uint64_t credit = std::min(pool_ - amount, batch_);
  pool_ -= amount + credit;
  credits_.mine() += credit;
  return true;
}

bool Quota::TakeUnreserved(uint64_t amount) {
  std::atomic<uint64_t>& credit = credits_.mine();
  for (uint64_t left = credit.load(std::memory_order_relaxed); left >= amount;) {
    if (credit.compare_exchange_weak(left, left - amount)) return true;
  }
  const std::lock_guard lock(mutex_);
  pool_ += credit.exchange(0);
  return Draw(amount);
}

bool Quota::Take(uint64_t amount) {
  if (TakeUnreserved(amount)) return true;
  const std::lock_guard lock(mutex_);
  for (uint32_t cpu = 0; cpu < credits_.size(); cpu++) pool_ += credits_[cpu].exchange(0);
  return Draw(amount);
}

void Quota::Return(uint64_t amount) {
  std::atomic<uint64_t>& credit = credits_.mine();
  if ((credit += amount) <= 2 * batch_) return;
  const std::lock_guard lock(mutex_);
  pool_ += credit.exchange(0);
  Draw(0);
}

}  // namespace mssdfs::service
