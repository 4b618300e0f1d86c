#include "ulibfs/base/robust_mutex.h"

#include "ulibfs/base/clock.h"
#include "ulibfs/base/result.h"

namespace mssdfs {

void RobustMutex::Initialize() {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  MSSDFS_CHECK(pthread_mutex_init(&mutex_, &attributes) == 0);
  pthread_mutexattr_destroy(&attributes);
}

bool RobustMutex::LockSlowly(int first_result) {
  // Most holders leave within a microsecond or two, and sleeping costs far more than that.
  constexpr int kAttempts = 40;
  constexpr int kPausesPerAttempt = 8;
  int result = first_result;
  for (int attempt = 0; result == EBUSY && attempt < kAttempts; attempt++) {
    for (int pause = 0; pause < kPausesPerAttempt; pause++) __builtin_ia32_pause();
    result = pthread_mutex_trylock(&mutex_);
  }
#ifdef __SANITIZE_THREAD__
  // It does not know pthread_mutex_clocklock.
  if (result == EBUSY) result = pthread_mutex_lock(&mutex_);
#endif
  // An unlock wakes one sleeper. If that one is killed while a newcomer takes the lock, neither the
  // kernel nor the newcomer wakes the rest, so they look again by themselves.
  constexpr int64_t kLongestSleep = kNanosecondsPerSecond / 10;
  while (result == EBUSY || result == ETIMEDOUT) {
    const timespec deadline = ToTimespec(SteadyNow() + kLongestSleep);
    result = pthread_mutex_clocklock(&mutex_, CLOCK_MONOTONIC, &deadline);
  }
  if (result == 0) return false;
  MSSDFS_CHECK(result == EOWNERDEAD);
  // If the repairer dies too, the kernel marks the lock again.
  pthread_mutex_consistent(&mutex_);
  return true;
}

}  // namespace mssdfs
