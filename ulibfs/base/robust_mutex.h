#ifndef ULIBFS_BASE_ROBUST_MUTEX_H_
#define ULIBFS_BASE_ROBUST_MUTEX_H_

#include <pthread.h>

namespace mssdfs {

// A lock in memory that processes share, which its owner's death releases.
class RobustMutex {
 public:
  // Called once, by whoever creates the shared memory.
  void Initialize();

  // Returns true if the last owner died holding it: the caller then repairs what it guards.
  [[nodiscard]] bool Lock() {
    const int result = pthread_mutex_trylock(&mutex_);
    return result != 0 && LockSlowly(result);
  }
  void Unlock() { pthread_mutex_unlock(&mutex_); }
  // Whether it is held, or its owner died. It reads the futex word, and so stores nothing.
  bool Busy() const { return __atomic_load_n(&mutex_.__data.__lock, __ATOMIC_SEQ_CST) != 0; }

 private:
  bool LockSlowly(int first_result);

  pthread_mutex_t mutex_;
};

// For a lock whose state is usable wherever its owner dies.
class RobustGuard {
 public:
  explicit RobustGuard(RobustMutex& mutex) : mutex_(mutex) { (void)mutex_.Lock(); }
  RobustGuard(const RobustGuard&) = delete;
  RobustGuard& operator=(const RobustGuard&) = delete;
  ~RobustGuard() { mutex_.Unlock(); }

 private:
  RobustMutex& mutex_;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_ROBUST_MUTEX_H_
