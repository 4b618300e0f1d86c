#include "ulibfs/base/threads/robust_mutex.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <ctime>

namespace mssdfs {
namespace {

// Some calls tell their results apart by errno alone, and taking a lock must not change it.
void CallFutex(std::atomic<uint64_t>& word, int operation, uint32_t value,
               const timespec* timeout) {
  const int old_errno = errno;
  syscall(SYS_futex, &word, operation, value, timeout);
  errno = old_errno;
}

}  // namespace

void RobustMutex::Initialize() {
  LockOwners::Inherited();
  word_.store(0, std::memory_order_relaxed);
  when_free_ = 0;
}

bool RobustMutex::AcquireSlowly(const LockOwner& owner) {
  // Most holders leave within a microsecond or two, and sleeping costs far more than that.
  constexpr int kAttempts = 40;
  constexpr int kPausesPerAttempt = 8;
  for (int attempt = 0; attempt < kAttempts; attempt++) {
    for (int pause = 0; pause < kPausesPerAttempt; pause++) __builtin_ia32_pause();
    uint64_t seen = word_.load(std::memory_order_relaxed);
    if (seen == 0 && word_.compare_exchange_strong(seen, owner.token())) return true;
  }
  // Nobody is woken by an owner's death, nor by that of the one sleeper whom an unlock has woken.
  constexpr timespec kLongestSleep{0, 10'000'000};
  while (true) {
    uint64_t seen = word_.load();
    if (seen == 0 || !owner.IsAlive(seen)) {
      if (word_.compare_exchange_strong(seen, owner.token() | kWaiters)) return seen == 0;
    } else if ((seen & kWaiters) != 0 || word_.compare_exchange_strong(seen, seen | kWaiters)) {
      CallFutex(word_, FUTEX_WAIT, static_cast<uint32_t>(seen | kWaiters), &kLongestSleep);
    }
  }
}

Status RobustMutex::RunRepair(FunctionRef<Status()> repair) {
  RequireRepair();
  Status repaired;
  try {
    repaired = repair();
  } catch (...) {
    Unlock();
    throw;
  }
  if (repaired.ok()) {
    when_free_ = 0;
  } else {
    Unlock();
  }
  return repaired;
}

void RobustMutex::WakeOne() { CallFutex(word_, FUTEX_WAKE, 1, nullptr); }

}  // namespace mssdfs
