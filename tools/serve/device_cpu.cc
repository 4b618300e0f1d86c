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

// How often a busy CPU looks at the sockets, and at most how often it hands a slot over.
constexpr int64_t kListenNanoseconds = 50'000;
constexpr int64_t kHandOverNanoseconds = 1'000'000;
constexpr int64_t kLongCommandNanoseconds = 100'000;
// A CPU that sleeps in a file's queue hears no doorbell for this long.
constexpr int64_t kQueueNapNanoseconds = 200'000;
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

bool DeviceCpu::PolledSlot::TakeOver() {
  const std::optional<SlotOwner::Ticket> taken = state().owner.TakeOver();
  if (!taken) return false;
  ticket = *taken;
  slot().polled = 1;
  state().owner.Release(ticket);
  return true;
}

void DeviceCpu::Adopt(Sessions::Doorbell doorbell) {
  if (doorbell.session == nullptr) return;
  PolledSlot polled{std::move(doorbell.session), doorbell.slot, now_};
  // An owner that leaves a command waiting is busy with another.
  if ((polled.state().owner.any() && !polled.has_command()) || !polled.TakeOver()) return;
  const Account* account = &polled.session->account;
  auto share = std::ranges::find(shares_, account, &Share::account);
  if (share == shares_.end()) share = shares_.insert(share, {account, {}, rests_[account]});
  share->slots.push_back(std::move(polled));
  should_sleep_ = false;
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

bool DeviceCpu::ShouldHandOver() {
  const bool several =
      shares_.size() > 1 || (shares_.size() == 1 && shares_.front().slots.size() > 1);
  if (!several || now_ - handed_over_at_ < kHandOverNanoseconds) return false;
  handed_over_at_ = now_;
  return controller_.sleeping_cpus != 0;
}

void DeviceCpu::Answer(PolledSlot& polled, const remote::Reply& reply) {
  remote::Slot& slot = polled.slot();
  SlotState& state = polled.state();
  const int client_core = slot.client_core.load(std::memory_order_relaxed);
  const int core = CoreApartFrom(client_core);
  state.answered.store(polled.serving, std::memory_order_relaxed);
  // Before the answer, so that the doorbell of the next command finds the slot free.
  if (ShouldHandOver()) {
    slot.polled = 0;
    state.owner.Abandon(polled.ticket);
  } else {
    state.owner.Release(polled.ticket);
  }
  // These come together, since the client takes the line back at any pause between them.
  slot.reply = reply;
  slot.service_core.store(core, std::memory_order_relaxed);
  slot.answered.store(polled.serving, std::memory_order_release);
  // The answer is out before the flag is read.
  __builtin_ia32_mfence();
  if (slot.sleeping != 0) WakeAll(slot.answered);
  controller_.lock_waits.Announce();
  polled.busy_at = now_ = SteadyNow();
  backoff_.Restart(core == client_core);
  should_sleep_ = false;
}

bool DeviceCpu::Serve(PolledSlot& polled) {
  std::optional<remote::Reply> reply;
  if (!polled.job) {
    polled.serving = polled.slot().submitted.load(std::memory_order_acquire);
    if (polled.serving == polled.state().answered || stopping_ || polled.session->ended ||
        !polled.state().owner.Hold(polled.ticket)) {
      return false;
    }
    reply = decoder_.Admit(*polled.session, polled.index, polled.job);
  }
  if (polled.job) {
    if (!Decoder::IsReady(*polled.job)) {
      held_up_ = &*polled.job;
      return false;
    }
    reply = decoder_.Run(*polled.job, polled.index);
    // Before the answer, after which the client may close the file and expect its locks gone.
    polled.job.reset();
  }
  Answer(polled, *reply);
  return true;
}

bool DeviceCpu::Retire(PolledSlot& polled) const {
  if (polled.job) return false;
  SlotOwner& owner = polled.state().owner;
  if (!owner.Is(polled.ticket)) return true;
  const bool over = stopping_ || polled.session->ended;
  if (!over && !should_sleep_ && now_ - polled.busy_at < kLingerNanoseconds) return false;
  if (!owner.Hold(polled.ticket)) return true;
  polled.slot().polled = 0;
  owner.Abandon(polled.ticket);
  // A client that submitted before it could see the flag cleared has rung no doorbell.
  return over || !polled.has_command() || !polled.TakeOver();
}

bool DeviceCpu::Visit(Share& share) {
  const int64_t start = now_;
  const bool rests = start < share.rests_until && shares_.size() > 1;
  bool served = false;
  for (size_t left = share.slots.size(); left > 0 && !served; left--) {
    PolledSlot& polled = share.slots.front();
    served = (!rests || polled.job) && Serve(polled);
    if (Retire(polled)) {
      share.slots.pop_front();
    } else {
      share.slots.splice(share.slots.end(), share.slots, share.slots.begin());
    }
  }
  if (now_ - start > kLongCommandNanoseconds) {
    rests_[share.account] = share.rests_until = now_ + (now_ - start);
  }
  return served;
}

void DeviceCpu::Listen(int listener, int stop) {
  const bool sleeps = shares_.empty();
  if (!sleeps && controller_.sleeping_cpus != 0) return;
  Sessions& sessions = controller_.sessions;
  // One event at a time leaves the next to another CPU.
  epoll_event event{};
  if (sleeps) controller_.sleeping_cpus++;
  const int count = epoll_wait(sessions.events(), &event, 1, sleeps ? -1 : 0);
  if (sleeps) controller_.sleeping_cpus--;
  if (count != 1) return;
  now_ = SteadyNow();
  if (event.data.fd == stop) {
    stopping_ = true;
  } else if (event.data.fd == listener) {
    sessions.Accept(listener);
  } else {
    Adopt(sessions.Hear(event.data.fd));
  }
}

// After a round that has served nothing. Once the backoff has run out, the next retires the slots.
void DeviceCpu::Wait() {
  if (should_sleep_ && held_up_ != nullptr) {
    held_up_->queue->Await(held_up_->place, kQueueNapNanoseconds);
  }
  should_sleep_ = !backoff_.Pause();
  now_ = std::max(now_, backoff_.now());
}

void DeviceCpu::Run(int listener, int stop) {
  this_cpu = number_;
  int64_t listened_at = 0;
  while (!stopping_ || !shares_.empty()) {
    if (shares_.empty() || now_ - listened_at > kListenNanoseconds) {
      Listen(listener, stop);
      listened_at = now_ = SteadyNow();
    }
    bool served = false;
    held_up_ = nullptr;
    for (auto share = shares_.begin(); share != shares_.end();) {
      served |= Visit(*share);
      share = share->slots.empty() ? shares_.erase(share) : std::next(share);
    }
    if (!served && !shares_.empty()) Wait();
  }
}

void DeviceCpu::Drain() {
  stopping_ = false;
  for (const std::shared_ptr<Session>& session : controller_.sessions.Clients()) {
    for (uint32_t index = 0; index < remote::kSlots; index++) {
      PolledSlot polled{session, index};
      if (polled.has_command() && polled.TakeOver()) Serve(polled);
    }
  }
}

}  // namespace mssdfs::service
