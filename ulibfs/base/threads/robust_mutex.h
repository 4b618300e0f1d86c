#ifndef ULIBFS_BASE_THREADS_ROBUST_MUTEX_H_
#define ULIBFS_BASE_THREADS_ROBUST_MUTEX_H_

#include <atomic>
#include <cstdint>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/result.h"
#include "ulibfs/base/threads/lock_owners.h"

namespace mssdfs {

// A lock in memory that processes share, in any PID namespaces. After its owner's death nobody gets
// it until what it guards has been repaired.
class RobustMutex {
 public:
  // Whoever creates the shared memory calls this once. The lock is not recursive.
  void Initialize();

  // If a repair is needed, this runs repair() under the lock. If that fails or throws, the caller
  // does not have the lock, and the next one repairs again.
  template <typename Repair>
  Status Lock(const Repair& repair) {
    if (Acquire()) [[likely]] {
      return {};
    }
    return RunRepair(repair);
  }
  // This requires that what the lock guards is usable wherever its owner dies.
  void LockWithoutRepair() {
    if (!Acquire()) when_free_ = 0;
  }
  void Unlock() {
    LockOwner& owner = *owner_;
    if ((word_.exchange(when_free_) & kWaiters) != 0) WakeOne();
    owner.Leave();
  }
  // The caller holds the lock and cannot finish its change. The next owner repairs it.
  void RequireRepair() { when_free_ = LockOwner::kNobody; }
  // Returns whether it is held, or needs repair. It stores nothing.
  bool Busy() const { return word_.load() != 0; }

 private:
  static constexpr uint64_t kWaiters = 1;

  // These two return false if a repair is needed.
  bool Acquire() {
    LockOwner& owner = LockOwner::Enter(this);
    uint64_t free = 0;
    const bool sound = word_.compare_exchange_strong(free, owner.token()) || AcquireSlowly(owner);
    owner_ = &owner;
    return sound;
  }
  bool AcquireSlowly(const LockOwner& owner);
  Status RunRepair(FunctionRef<Status()> repair);
  void WakeOne();

  // Zero, or the owner's token and kWaiters. Waiters sleep on its low half.
  std::atomic<uint64_t> word_;
  // These are the owner's.
  LockOwner* owner_;
  uint64_t when_free_;
};

// Holds a lock whose state is usable wherever its owner dies.
class RobustGuard {
 public:
  explicit RobustGuard(RobustMutex& mutex) : mutex_(mutex) { mutex_.LockWithoutRepair(); }
  // For a state that is usable after repair(), which cannot fail.
  template <typename Repair>
  RobustGuard(RobustMutex& mutex, const Repair& repair) : mutex_(mutex) {
    Ignore(mutex_.Lock([&] { return repair(), Status(); }));
  }
  RobustGuard(const RobustGuard&) = delete;
  RobustGuard& operator=(const RobustGuard&) = delete;
  ~RobustGuard() { mutex_.Unlock(); }

 private:
  RobustMutex& mutex_;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_THREADS_ROBUST_MUTEX_H_
