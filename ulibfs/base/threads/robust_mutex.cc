#include "ulibfs/base/threads/robust_mutex.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <ctime>
#include <utility>

namespace mssdfs {
namespace {

// Some calls tell their results apart by errno alone, and taking a lock must not change it.
void CallFutex(std::atomic<uint64_t>& word, int operation, uint32_t value,
               const timespec* timeout) {
  const int old_errno = errno;
  syscall(SYS_futex, &word, operation, value, timeout);
  errno = old_errno;
}

constexpr timespec kShortNap{0, 1'000'000};
// Nobody is woken by an owner's death, nor by that of the one sleeper whom an unlock has woken.
constexpr timespec kLongNap{0, 10'000'000};

constinit thread_local uint32_t naps_left = Patience::kEndless;

bool TakeOneNap() {
  return naps_left == Patience::kEndless || (naps_left != 0 && naps_left-- != 0);
}

bool OthersHaveRun() {
  bool (*const hook)() = on_lock_wait.load(std::memory_order_acquire);
  return hook != nullptr && hook();
}

}  // namespace

Patience::Patience(uint32_t naps) : outer_(std::exchange(naps_left, naps)) {}

Patience::~Patience() { naps_left = outer_; }

bool Patience::Nap() {
  if (!TakeOneNap()) return false;
  std::atomic<uint64_t> unchanging{0};
  if (!OthersHaveRun()) CallFutex(unchanging, FUTEX_WAIT_PRIVATE, 0, &kShortNap);
  return true;
}

void RobustMutex::Initialize() {
  LockOwners::Inherited();
  word_.store(0, std::memory_order_relaxed);
  when_free_ = 0;
}

RobustMutex::Outcome RobustMutex::AcquireSlowly(LockOwner& owner, Wait wait) {
  const Outcome outcome = Contend(owner, wait);
  if (outcome == Outcome::kBusy) {
    owner.Leave();
  } else {
    owner_ = &owner;
  }
  return outcome;
}

RobustMutex::Outcome RobustMutex::Contend(const LockOwner& owner, Wait wait) {
  // Most holders leave within a microsecond or two, and sleeping costs far more than that.
  constexpr int kAttempts = 80;
  constexpr int kPausesPerAttempt = 4;
  for (int attempt = 0; attempt < kAttempts && wait != Wait::kNever; attempt++) {
    for (int pause = 0; pause < kPausesPerAttempt; pause++) __builtin_ia32_pause();
    uint64_t seen = word_.load(std::memory_order_relaxed);
    if (seen == 0 && word_.compare_exchange_strong(seen, owner.token())) return Outcome::kSound;
  }
  const bool limited = wait == Wait::kPatiently && naps_left != Patience::kEndless;
  std::optional<WaitNote> note;
  while (true) {
    uint64_t seen = word_.load();
    if (seen == 0 || !owner.IsAlive(seen)) {
      if (word_.compare_exchange_strong(seen, owner.token() | kWaiters))
        return seen == 0 ? Outcome::kSound : Outcome::kNeedsRepair;
    } else if (wait == Wait::kNever) {
      return Outcome::kBusy;
    } else if ((seen & kWaiters) != 0 || word_.compare_exchange_strong(seen, seen | kWaiters)) {
      // It gives up only with the mark set, since the last unlock may have woken this thread alone.
      if (limited && !TakeOneNap()) return Outcome::kBusy;
      if (OthersHaveRun()) continue;
      if (!note) note.emplace(this);
      CallFutex(word_, FUTEX_WAIT, static_cast<uint32_t>(seen | kWaiters),
                limited ? &kShortNap : &kLongNap);
    }
  }
}

bool RobustMutex::OwnerIsAlive() const {
  LockOwner& self = LockOwner::Enter(this);
  const uint64_t seen = word_.load();
  // An owner who has unlocked since may have given up its record too.
  const bool alive = seen == 0 || self.IsAlive(seen) || word_.load() != seen;
  self.Leave();
  return alive;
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
