#include "ulibfs/data/file/range_locks.h"

#include <span>

namespace mssdfs {

// Zeros are a free stripe, and one that is held has a claim.
void RangeLocks::Initialize() {
  for (Writer& writer : std::span(writers_).first(writers_used_)) {
    ForEachStripe(writer.claim.exchange({}), [](RobustMutex& stripe) { stripe.Initialize(); });
    writer.byte_path.Clear();
  }
  writers_used_ = 0;
}

Status RangeLocks::Drain(const InodeLock& file) {
  Status status;
  for (const Writer& writer : std::span(writers_).first(writers_used_)) {
    const Claim claim = writer.claim;
    if (claim.file != KeyOf(file)) continue;
    ForEachStripe(claim, [&](RobustMutex& stripe) {
      if (!status.ok() || !stripe.Busy()) return;
      status = stripe.LockPatiently();
      if (status.ok()) stripe.Unlock();
    });
  }
  return status;
}

uint64_t RangeLocks::byte_path() const {
  uint64_t sum = 0;
  for (const Writer& writer : std::span(writers_).first(writers_used_))
    sum += writer.byte_path.count();
  return sum;
}

}  // namespace mssdfs
