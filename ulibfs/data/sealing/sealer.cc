#include "ulibfs/data/sealing/sealer.h"

#include "ulibfs/base/cancellation.h"
#include "ulibfs/data/sealing/sealing.h"

namespace mssdfs {

void Sealer::Start() {
  if (starts_at_.exchange(kNever) != kNever && storage_.memory().seals() != nullptr) thread_.Wake();
}

Status Sealer::Seal(uint32_t naps, FunctionRef<Status()> rest) {
  if (storage_.memory().seals() == nullptr) return {};
  const NoCancellation no_cancellation;
  const Patience limited(naps);
  TRY(shared_.lock.LockPatiently());
  const RobustGuard guard(shared_.lock, std::adopt_lock);
  const Status sealed = SealIdlePages(storage_, files_, rest);
  shared_.last_ended = FileTimeNow();
  return sealed;
}

Status Sealer::SealNow(uint32_t naps) {
  return Seal(naps, [] { return Status(); });
}

void Sealer::Work() {
  constexpr uint32_t kNapsForWriters = 250;
  // A page that is written within this time would soon have to be unsealed again.
  const int64_t quiet = std::min(period_ / 4, kNanosecondsPerSecond);
  const auto rest = [&] { return thread_.Rest(quiet) ? Status() : Error{ECANCELED}; };
  while (thread_.Rest(period_)) {
    // Another process may have seen to it, and the clock may have been set back.
    const int64_t since = FileTimeNow() - shared_.last_ended;
    const bool is_due = since < 0 || since >= period_ / 2;
    if (is_due && HasWork() && (!shared_.lock.Busy() || shared_.lock.Abandoned()))
      Ignore(Seal(kNapsForWriters, rest));
  }
}

}  // namespace mssdfs
