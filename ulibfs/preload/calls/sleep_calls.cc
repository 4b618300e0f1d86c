#include "ulibfs/preload/calls/sleep_calls.h"

#include <ctime>

#include "ulibfs/base/clock.h"
#include "ulibfs/preload/mount/ahead.h"
#include "ulibfs/preload/process/stops.h"

namespace mssdfs::preload {
namespace {

// shorten(words) comes before each repetition.
template <typename Shorten>
long Repeat(const Call& call, const Shorten& shorten) {
  for (Arguments words = call.words;; shorten(words)) {
    const unsigned stops = this_thread.stops;
    const unsigned handled = this_thread.handled_signals;
    const long result = WaitInKernel(call.number, words);
    if (result != -EINTR || this_thread.stops == stops || this_thread.handled_signals != handled)
      return result;
  }
}

int64_t Now(clockid_t clock) {
  const int saved_errno = errno;
  const int64_t now = TimeOn(clock);
  errno = saved_errno;
  return now;
}

// In these two, the time for which the process was stopped counts.
long PollFor(const Call& call) {
  constexpr int64_t kPerMillisecond = 1'000'000;
  const int limit = call[2];
  const int64_t start = limit > 0 ? Now(CLOCK_MONOTONIC) : 0;
  return Repeat(call, [&](Arguments& words) {
    if (limit <= 0) return;
    words[2] = std::max<int64_t>(limit - (Now(CLOCK_MONOTONIC) - start) / kPerMillisecond, 0);
  });
}

long SleepFor(const Call& call, clockid_t clock, size_t duration_at) {
  const timespec* const given = call[duration_at];
  if (given == nullptr) return -EFAULT;
  // The kernel may put what remains in the same place.
  const timespec duration = *given;
  const int64_t start = Now(clock);
  timespec left{};
  return Repeat(call, [&](Arguments& words) {
    const timespec passed = ToTimespec(Now(clock) - start);
    left = {duration.tv_sec - passed.tv_sec, duration.tv_nsec - passed.tv_nsec};
    if (left.tv_nsec < 0) left = {left.tv_sec - 1, left.tv_nsec + kNanosecondsPerSecond};
    if (left.tv_sec < 0) left = {};
    words[duration_at] = Word(&left);
  });
}

}  // namespace

long AwaitThroughStops(const Call& call) {
  if (call.number == SYS_poll) return PollFor(call);
  if (call.number == SYS_nanosleep) return SleepFor(call, CLOCK_MONOTONIC, 0);
  if (call.number == SYS_clock_nanosleep && (int{call[1]} & TIMER_ABSTIME) == 0) {
    const clockid_t clock = call[0];
    return SleepFor(call, clock == CLOCK_REALTIME ? CLOCK_MONOTONIC : clock, 2);
  }
  // The rest have no limit or an absolute one, or the kernel has shortened it in place.
  return Repeat(call, [](Arguments& /*words*/) {});
}

long ServeSleep(const Call& call) {
  MakeRealBeforeWaiting();
  // Another thread may mount the volume while this one sleeps.
  return StopsAreCaught() || __libc_single_threaded == 0 ? AwaitThroughStops(call) : kToKernel;
}

void ServeSleepCalls() {
  Serve({SYS_nanosleep, SYS_clock_nanosleep, SYS_pause, SYS_rt_sigsuspend, SYS_msgrcv, SYS_msgsnd},
        ServeSleep);
}

}  // namespace mssdfs::preload
