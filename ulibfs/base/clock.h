#ifndef ULIBFS_BASE_CLOCK_H_
#define ULIBFS_BASE_CLOCK_H_

#include <cstdint>
#include <ctime>

namespace mssdfs {

inline constexpr int64_t kNanosecondsPerSecond = 1'000'000'000;

// Times outside the years 1678 to 2262 are clamped.
inline int64_t ToNanoseconds(const timespec& time) {
  constexpr int64_t kLimit = INT64_MAX / kNanosecondsPerSecond;
  if (time.tv_sec >= kLimit) return kLimit * kNanosecondsPerSecond;
  if (time.tv_sec <= -kLimit) return -kLimit * kNanosecondsPerSecond;
  return time.tv_sec * kNanosecondsPerSecond + time.tv_nsec;
}

inline timespec ToTimespec(int64_t nanoseconds) {
  timespec time{nanoseconds / kNanosecondsPerSecond, nanoseconds % kNanosecondsPerSecond};
  if (time.tv_nsec < 0) time = {time.tv_sec - 1, time.tv_nsec + kNanosecondsPerSecond};
  return time;
}

inline int64_t TimeOn(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return ToNanoseconds(now);
}

inline int64_t SteadyNow() { return TimeOn(CLOCK_MONOTONIC); }

// Times the waits that other processes are shown. It is the same in every time namespace.
inline int64_t WaitClockNow() { return TimeOn(CLOCK_REALTIME_COARSE); }

// A call through this costs what a call into libc does. The crash explorer replaces it, so that its
// runs repeat exactly.
inline int (*read_file_clock)(clockid_t, timespec*) = clock_gettime;

// Reads the clock that Linux stamps files with, with no lock or system call. It moves once a tick,
// so most writes find the time already right and store nothing.
inline int64_t FileTimeNow() {
  timespec now{};
  read_file_clock(CLOCK_REALTIME_COARSE, &now);
  return now.tv_sec * kNanosecondsPerSecond + now.tv_nsec;
}

}  // namespace mssdfs

#endif  // ULIBFS_BASE_CLOCK_H_
