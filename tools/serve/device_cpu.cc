#include "tools/serve/device_cpu.h"

#include <sched.h>
#include <sys/epoll.h>
#include <sys/sysinfo.h>

#include <algorithm>
#include <fstream>

#include "ulibfs/base/clock.h"
#include "ulibfs/volume/futex.h"

namespace mssdfs::service {
namespace {

// How long a quiet slot is still polled, and how often a busy CPU looks at the sockets.
constexpr int64_t kLingerNanoseconds = 500'000;
constexpr int64_t kListenNanoseconds = 50'000;
constexpr int64_t kLongCommandNanoseconds = 100'000;
constexpr int kPollsPerLookAtClock = 32;
// When to leave a client's core: after this many commands in a row there, and not too often.
constexpr int kCommandsBeforeMoving = 8;
constexpr int64_t kStayNanoseconds = 20'000'000;

// On a busy machine, two threads that share a core wait less than two that each compete for one.
bool HasSpareCore() {
  std::string average;
  int runnable = 0;
  std::ifstream("/proc/loadavg") >> average >> average >> average >> runnable;
  return runnable <= get_nprocs();
}

// The scheduler keeps two threads that wake each other on one core, however idle the others are.
bool LeaveCore(int core) {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof(allowed), &allowed) != 0) return false;
  cpu_set_t others = allowed;
  CPU_CLR(core, &others);
  if (sched_setaffinity(0, sizeof(others), &others) != 0) return false;
  sched_setaffinity(0, sizeof(allowed), &allowed);
  return true;
}

}  // namespace

void DeviceCpu::Adopt(Sessions::Doorbell doorbell) {
  if (doorbell.session == nullptr) return;
  if (doorbell.session->adopted[doorbell.slot].exchange(true)) return;
  const Account* account = &doorbell.session->account;
  auto share = std::ranges::find(shares_, account, &Share::account);
  if (share == shares_.end()) share = shares_.insert(share, {account, {}, rests_[account]});
  share->slots.push_front({std::move(doorbell.session), doorbell.slot, now_});
  share->slots.front().slot().polled = 1;
}

int DeviceCpu::CoreApartFrom(int client_core) {
  const int core = sched_getcpu();
  commands_in_the_way_ = core == client_core ? commands_in_the_way_ + 1 : 0;
  if (commands_in_the_way_ < kCommandsBeforeMoving) return core;
  commands_in_the_way_ = 0;
  if (now_ - moved_at_ < kStayNanoseconds) return core;
  moved_at_ = now_;
  return HasSpareCore() && LeaveCore(core) ? sched_getcpu() : core;
}

bool DeviceCpu::Serve(PolledSlot& polled) {
  remote::Slot& slot = polled.slot();
  std::optional<remote::Reply> reply;
  if (!polled.job) {
    polled.serving = slot.submitted.load(std::memory_order_acquire);
    if (polled.serving == polled.answered() || stopping_ || polled.session->ended) return false;
    reply = decoder_.Admit(*polled.session, polled.index, polled.job);
  }
  if (polled.job) {
    if (!Decoder::IsReady(*polled.job)) {
      held_up_ = true;
      return false;
    }
    reply = decoder_.Run(*polled.job, polled.index);
    // Before the answer, after which the client may close the file and expect its locks gone.
    polled.job.reset();
  }
  const int client_core = slot.client_core.load(std::memory_order_relaxed);
  const int core = CoreApartFrom(client_core);
  polled.answered() = polled.serving;
  // These come together, since the client takes the line back at any pause between them.
  slot.reply = *reply;
  slot.service_core.store(core, std::memory_order_relaxed);
  slot.answered.store(polled.serving, std::memory_order_release);
  // The answer is out before the flag is read.
  __builtin_ia32_mfence();
  if (slot.sleeping != 0) WakeAll(slot.answered);
  controller_.lock_waits.Announce();
  now_ = SteadyNow();
  // Polling on the client's core would only keep it from running.
  polled.busy_at = core == client_core ? 0 : now_;
  return true;
}

bool DeviceCpu::Retire(PolledSlot& polled) const {
  const bool over = stopping_ || polled.session->ended;
  if (polled.job || (!over && now_ - polled.busy_at < kLingerNanoseconds)) return false;
  remote::Slot& slot = polled.slot();
  std::atomic<bool>& adopted = polled.session->adopted[polled.index];
  const uint32_t answered = polled.answered();
  slot.polled = 0;
  adopted = false;
  // A client that submitted before it could see the flag cleared has rung no doorbell.
  if (over || slot.submitted == answered || adopted.exchange(true)) return true;
  slot.polled = 1;
  return false;
}

bool DeviceCpu::Visit(Share& share) {
  PolledSlot& polled = share.slots.front();
  const int64_t start = now_;
  const bool rests = start < share.rests_until && shares_.size() > 1 && !polled.job;
  const bool served = !rests && Serve(polled);
  if (now_ - start > kLongCommandNanoseconds) {
    rests_[share.account] = share.rests_until = now_ + (now_ - start);
  }
  if (Retire(polled)) {
    share.slots.pop_front();
  } else {
    share.slots.splice(share.slots.end(), share.slots, share.slots.begin());
  }
  return served;
}

void DeviceCpu::Listen(int listener, int stop) {
  Sessions& sessions = controller_.sessions;
  // One event at a time leaves the next to a CPU that is free.
  const bool alone = controller_.device_cpus == 1;
  std::array<epoll_event, 8> events;
  const int count = epoll_wait(sessions.events(), events.data(), alone ? events.size() : 1,
                               shares_.empty() ? -1 : 0);
  now_ = SteadyNow();
  for (const epoll_event& event : std::span(events.data(), std::max(count, 0))) {
    if (event.data.fd == stop) {
      stopping_ = true;
    } else if (event.data.fd == listener) {
      sessions.Accept(listener);
    } else {
      Adopt(sessions.Hear(event.data.fd));
    }
  }
}

void DeviceCpu::Run(int listener, int stop) {
  int64_t listened_at = 0;
  while (!stopping_ || !shares_.empty()) {
    if (shares_.empty() || now_ - listened_at > kListenNanoseconds) {
      Listen(listener, stop);
      listened_at = now_ = SteadyNow();
    }
    bool served = false;
    for (int poll = 0; poll < kPollsPerLookAtClock && !served && !shares_.empty(); poll++) {
      for (auto share = shares_.begin(); share != shares_.end();) {
        served |= Visit(*share);
        share = share->slots.empty() ? shares_.erase(share) : std::next(share);
      }
      if (!served) __builtin_ia32_pause();
    }
    if (served) continue;
    // The command ahead in the queue may be on a CPU that needs this core.
    if (std::exchange(held_up_, false)) sched_yield();
    now_ = SteadyNow();
  }
}

void DeviceCpu::Drain() {
  stopping_ = false;
  for (const std::shared_ptr<Session>& session : controller_.sessions.Clients()) {
    for (uint32_t index = 0; index < remote::kSlots; index++) {
      PolledSlot polled{session, index};
      Serve(polled);
    }
  }
}

}  // namespace mssdfs::service
