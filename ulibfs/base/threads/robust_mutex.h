#ifndef ULIBFS_BASE_THREADS_ROBUST_MUTEX_H_
#define ULIBFS_BASE_THREADS_ROBUST_MUTEX_H_

#include <atomic>
#include <cstdint>
#include <mutex>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/result.h"
#include "ulibfs/base/threads/lock_owners.h"

namespace mssdfs {

// From a lock that was not waited for to the end. The caller does not have it.
inline constexpr Error kLockBusy{ETIMEDOUT, "another thread or process holds a lock"};

// If set, this is called before each nap of a thread that waits for a lock. It returns true if it
// has let the other threads run, so that no nap is needed.
inline std::atomic<bool (*)()> on_lock_wait{nullptr};

// For work on behalf of others. A holder who is running is seldom longer than this.
inline constexpr uint32_t kNapsForOthers = 20;

// While one of these lasts, the thread's waits in RobustMutex::Lock give up with kLockBusy after so
// many naps in all, of about a millisecond each. It is for work that a stopped process must not
// hold up. An inner one takes the place of an outer one.
class Patience {
 public:
  static constexpr uint32_t kEndless = UINT32_MAX;

  explicit Patience(uint32_t naps);
  Patience(const Patience&) = delete;
  Patience& operator=(const Patience&) = delete;
  ~Patience();

  // For a caller that polls. Returns false, with no nap, if the thread has no patience left.
  static bool Nap();

 private:
  const uint32_t outer_;
};

// A lock in memory that processes share, in any PID namespaces. After its owner's death nobody gets
// it until what it guards has been repaired.
class RobustMutex {
 public:
  // Whoever creates the shared memory calls this once. The lock is not recursive.
  void Initialize();

  // If a repair is needed, this runs repair() under the lock. If that fails or throws, the caller
  // does not have the lock, and the next one repairs again. See also Patience.
  template <typename Repair>
  Status Lock(const Repair& repair) {
    return LockAndRepair(Wait::kPatiently, repair);
  }
  // The same, but it fails at once with kLockBusy if a live thread has the lock.
  template <typename Repair>
  Status TryLock(const Repair& repair) {
    return LockAndRepair(Wait::kNever, repair);
  }
  // The same, but it waits whatever the thread's patience.
  template <typename Repair>
  Status LockRegardless(const Repair& repair) {
    return LockAndRepair(Wait::kForEver, repair);
  }
  // This requires that what the lock guards is usable wherever its owner dies. It always waits.
  void LockWithoutRepair() {
    if (Acquire(Wait::kForEver) != Outcome::kSound) when_free_ = 0;
  }
  // The same, but it gives up as Lock does.
  Status LockPatiently() {
    return Lock([] { return Status(); });
  }
  // Repairs what a dead owner has left, if anything. It never waits for this lock.
  template <typename Repair>
  Status RepairIfAbandoned(const Repair& repair) {
    if (!Abandoned()) return {};
    const Status locked = TryLock(repair);
    if (locked.ok()) Unlock();
    return locked.code() == kLockBusy.code && !Abandoned() ? Status() : locked;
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
  // Returns whether it needs repair, and nobody is seeing to that.
  bool Abandoned() const { return Busy() && !OwnerIsAlive(); }
  // Returns the user whose live thread has it. It stores nothing.
  std::optional<uint32_t> Holder(const LockOwners::Shared& owners) const {
    return owners.UserOf(word_.load());
  }

 private:
  static constexpr uint64_t kWaiters = 1;

  enum class Wait { kNever, kPatiently, kForEver };
  enum class Outcome { kSound, kNeedsRepair, kBusy };

  template <typename Repair>
  Status LockAndRepair(Wait wait, const Repair& repair) {
    const Outcome outcome = Acquire(wait);
    if (outcome == Outcome::kSound) [[likely]] {
      return {};
    }
    return outcome == Outcome::kBusy ? kLockBusy : RunRepair(repair);
  }
  Outcome Acquire(Wait wait) {
    LockOwner& owner = LockOwner::Enter(this);
    uint64_t free = 0;
    if (!word_.compare_exchange_strong(free, owner.token())) [[unlikely]] {
      return AcquireSlowly(owner, wait);
    }
    owner_ = &owner;
    return Outcome::kSound;
  }
  Outcome AcquireSlowly(LockOwner& owner, Wait wait);
  Outcome Contend(const LockOwner& owner, Wait wait);
  bool OwnerIsAlive() const;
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
  // For a lock that the caller has taken.
  RobustGuard(RobustMutex& mutex, std::adopt_lock_t /*taken*/) : mutex_(mutex) {}
  // For a state that is usable after repair(), which cannot fail.
  template <typename Repair>
  RobustGuard(RobustMutex& mutex, const Repair& repair) : mutex_(mutex) {
    Ignore(mutex_.LockRegardless([&] { return repair(), Status(); }));
  }
  RobustGuard(const RobustGuard&) = delete;
  RobustGuard& operator=(const RobustGuard&) = delete;
  ~RobustGuard() { mutex_.Unlock(); }

 private:
  RobustMutex& mutex_;
};

// The same, but it does without the lock if a live thread has it.
class RobustTryGuard {
 public:
  explicit RobustTryGuard(RobustMutex& mutex)
      : mutex_(mutex), held_(mutex.TryLock([] { return Status(); }).ok()) {}
  RobustTryGuard(const RobustTryGuard&) = delete;
  RobustTryGuard& operator=(const RobustTryGuard&) = delete;
  ~RobustTryGuard() {
    if (held_) mutex_.Unlock();
  }

  bool held() const { return held_; }

 private:
  RobustMutex& mutex_;
  const bool held_;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_THREADS_ROBUST_MUTEX_H_
