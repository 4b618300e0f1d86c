#ifndef ULIBFS_DATA_SEALING_SEALER_H_
#define ULIBFS_DATA_SEALING_SEALER_H_

#include <atomic>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/threads/background_thread.h"
#include "ulibfs/data/files.h"

namespace mssdfs {

// Decides when the memory zone is sealed. One process does that at a time. Callers hold no lock.
class Sealer {
 public:
  struct Shared {
    alignas(kLineBytes) RobustMutex lock;  // taken before any other
    std::atomic<int64_t> last_ended;       // by the clock of files
  };

  // With a period of 0 it has no thread.
  Sealer(Storage& storage, Files& files, Shared& shared, int64_t period)
      : storage_(storage),
        files_(files),
        shared_(shared),
        period_(period),
        starts_at_(FirstStart()),
        thread_([this] { Work(); }) {}

  // From here on a thread seals once in each period.
  void Start();
  // Starts it once the mount is a period old, so that a short program never has the thread.
  void Nudge() {
    const int64_t start = starts_at_.load(std::memory_order_relaxed);
    if (start != kNever && FileTimeNow() >= start) [[unlikely]] {
      Start();
    }
  }
  // Seals all that nobody is writing. It gives way to a process that has stopped, with kLockBusy.
  Status SealNow(uint32_t naps);
  bool HasWork() const {
    const Seals* const seals = storage_.memory().seals();
    return seals != nullptr && !seals->AllAreSealed();
  }

  void Stop() {
    starts_at_ = kNever;
    thread_.Stop();
  }
  void ForgetThread() {
    const bool stopped = thread_.stopping();
    thread_.ForgetThread();
    starts_at_ = FirstStart();
    if (stopped) Stop();
  }

 private:
  static constexpr int64_t kNever = INT64_MAX;

  int64_t FirstStart() const { return period_ != 0 ? FileTimeNow() + period_ : kNever; }
  Status Seal(uint32_t naps, FunctionRef<Status()> rest);
  void Work();

  Storage& storage_;
  Files& files_;
  Shared& shared_;
  const int64_t period_;
  std::atomic<int64_t> starts_at_;
  BackgroundThread thread_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_SEALING_SEALER_H_
