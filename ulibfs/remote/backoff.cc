#include "ulibfs/remote/backoff.h"

#include <sched.h>

#include <algorithm>

#include "ulibfs/base/clock.h"

namespace mssdfs::remote {
namespace {

constexpr int kPausesPerLookAtClock = 16;
// Most calls take less than this, if both sides are running.
constexpr int64_t kSpinNanoseconds = 5'000;

// A yield that takes longer has run another thread. After a few of those the core has better uses.
constexpr int64_t kSwitchNanoseconds = 2'000;
constexpr int kMostSwitches = 3;

// A yield that takes longer has met a thread that keeps the core for its whole time slice. Each
// call would lose as much, whereas a sleeper that is woken gets the core back at once. So for a
// while there is no yielding, and a longer spin instead.
constexpr int64_t kSliceNanoseconds = 500'000;
constexpr int kSlicesWithoutYielding = 64;
constexpr int64_t kMostNanosecondsWithoutYielding = 500'000'000;
constexpr int64_t kSpinWithoutYieldingNanoseconds = 50'000;

}  // namespace

bool Backoff::Reconsider() {
  now_ = SteadyNow();
  if (began_ == 0) began_ = now_;
  const int64_t waited = now_ - began_;
  const bool may_yield = now_ >= yields_from_;
  const bool spins = may_yield ? std::max(waited, last_wait_) < kSpinNanoseconds
                               : waited < kSpinWithoutYieldingNanoseconds;
  // Spinning on the other side's core would only keep it from running.
  if (spins && !same_core_) {
    pauses_left_ = kPausesPerLookAtClock;
    return true;
  }
  if (!may_yield || waited > patience_ || switches_ == kMostSwitches) return false;

  sched_yield();
  const int64_t away = SteadyNow() - now_;
  now_ += away;
  if (away > kSwitchNanoseconds) switches_++;
  if (away > kSliceNanoseconds) {
    yields_from_ = now_ + std::min(away * kSlicesWithoutYielding, kMostNanosecondsWithoutYielding);
  }
  return true;
}

}  // namespace mssdfs::remote
