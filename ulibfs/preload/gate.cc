#include "ulibfs/preload/gate.h"

#include <linux/futex.h>
#include <linux/membarrier.h>

#include <algorithm>
#include <climits>
#include <ctime>
#include <span>

#include "ulibfs/preload/kernel.h"

namespace mssdfs::preload {
namespace {

// Any threads beyond these share the last.
std::array<Presence, 1 << 15> presences;
std::atomic<size_t> presences_taken;
std::atomic<size_t> next_to_examine;

std::span<Presence> TakenPresences() {
  return std::span(presences).first(std::min(presences_taken.load(), presences.size()));
}

// Each new thread examines two, which keeps the table at about twice the number of live threads.
Presence* TakeFromEndedThread(int self) {
  const std::span<Presence> taken = TakenPresences();
  for (size_t tries = std::min<size_t>(taken.size(), 2); tries > 0; tries--) {
    Presence& presence = taken[next_to_examine++ % taken.size()];
    int thread = presence.thread;
    if (Kernel(SYS_tgkill, Kernel(SYS_getpid), thread, 0) == -ESRCH &&
        presence.thread.compare_exchange_strong(thread, self)) {
      return &presence;
    }
  }
  return nullptr;
}

void SleepWhileClosed() {
  while (gate_closed != 0) Kernel(SYS_futex, &gate_closed, FUTEX_WAIT_PRIVATE, 1, nullptr);
}

void FenceOtherThreads() {
  if (Kernel(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0 &&
      Kernel(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED) == 0) {
    return;
  }
  // No store stays in a processor's buffer for this long.
  const timespec nap{0, 1'000'000};
  Kernel(SYS_nanosleep, &nap, nullptr);
}

}  // namespace

void TakePresence() {
  const int self = static_cast<int>(Kernel(SYS_gettid));
  own_presence = TakeFromEndedThread(self);
  if (own_presence != nullptr) return;
  own_presence = &presences[std::min(presences_taken++, presences.size() - 1)];
  own_presence->thread = self;
}

void WaitAtGate() {
  while (gate_closed != 0) {
    own_presence->in_call = false;
    SleepWhileClosed();
    own_presence->in_call = true;
  }
}

void CloseGate() {
  while (gate_closed.exchange(1) != 0) SleepWhileClosed();
  if (TakenPresences().size() > (own_presence != nullptr ? 1 : 0)) FenceOtherThreads();
}

bool AnyThreadIsInCall() {
  return std::ranges::any_of(TakenPresences(),
                             [](const Presence& presence) { return presence.in_call.load(); });
}

void OpenGate() {
  gate_closed = 0;
  Kernel(SYS_futex, &gate_closed, FUTEX_WAKE_PRIVATE, INT_MAX);
}

void ResetGateInChild() {
  gate_closed = 0;
  for (Presence& presence : TakenPresences()) {
    if (&presence != own_presence && presence.in_call) presence.in_call = false;
  }
  if (own_presence != nullptr) own_presence->thread = static_cast<int>(Kernel(SYS_gettid));
}

}  // namespace mssdfs::preload
