#include "ulibfs/preload/mount/ahead.h"

#include <poll.h>

#include "ulibfs/base/clock.h"
#include "ulibfs/preload/call.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

// The work takes one part in so many of the time, and what is saved up pays for dozens of files.
constexpr int64_t kTimeShare = 250;
constexpr int64_t kMostSavedUp = kTimeShare * 4'000'000;
// A short program is not worth looking at.
constexpr int64_t kYouth = 50'000'000;

// They wait for their first argument to be readable.
constexpr std::initializer_list<int> kWaitingCalls = {SYS_read,       SYS_readv,      SYS_recvfrom,
                                                      SYS_recvmsg,    SYS_accept,     SYS_accept4,
                                                      SYS_epoll_wait, SYS_epoll_pwait};

std::atomic<int64_t> first_placeholder;
std::atomic<int64_t> paid_until;
std::atomic<bool> has_placeholders;

bool HasSavedUp() { return TimeOn(CLOCK_MONOTONIC_COARSE) >= paid_until; }

template <typename Work>
void PayFor(const Work& work) {
  const int64_t start = SteadyNow();
  work();
  // Being preempted costs no more than a few files do.
  const int64_t cost = std::min(kTimeShare * (SteadyNow() - start), kMostSavedUp / 16);
  paid_until = std::max(paid_until.load(), start - kMostSavedUp) + cost;
}

void SetHasPlaceholders(bool has) {
  if (has_placeholders.load(std::memory_order_relaxed) == has) return;
  has_placeholders = has;
  SetFilter(kWaitingCalls, has ? MSSDFS_FILTER_ALL : MSSDFS_FILTER_DESCRIPTOR);
}

long BeforeWaitingCall(const Call& call) {
  if (!has_placeholders || !HasSavedUp()) return kToKernel;
  pollfd source{call[0], POLLIN, 0};
  bool waits = false;
  PayFor([&] { waits = Kernel(SYS_poll, &source, 1, 0) == 0; });
  if (waits) MakeRealBeforeWaiting();
  return kToKernel;
}

}  // namespace

void NotePlaceholder(int fd) {
  if (!settings.has_mount()) return;
  SetHasPlaceholders(true);
  const int64_t now = TimeOn(CLOCK_MONOTONIC_COARSE);
  if (first_placeholder == 0) first_placeholder = now;
  // Most is kept for the descriptors that are still open at the next wait. Behind a stopped service
  // the mount would hold this process, and no signal could end it.
  if (now - first_placeholder > kYouth && !IsServiceSocket() &&
      now - paid_until >= kMostSavedUp / 8 * 7)
    PayFor([fd] { MakeReal(fd); });
}

void MakeRealBeforeWaiting() {
  if (!has_placeholders || !HasSavedUp()) return;
  SetHasPlaceholders(false);
  const auto make_real = [](int fd, Slot slot) {
    if (slot.has(Slot::kReal)) return;
    HasSavedUp() ? PayFor([fd] { MakeReal(fd); }) : SetHasPlaceholders(true);
  };
  // Finding that there is nothing to do takes time too.
  bool any = false;
  PayFor([&] { ForEachVolumeSlot([&](int /*fd*/, Slot slot) { any |= !slot.has(Slot::kReal); }); });
  if (any) ForEachVolumeSlot(make_real);
}

void ServeWaitingCalls() { ServeSlots(kWaitingCalls, BeforeWaitingCall); }

}  // namespace mssdfs::preload
