#include "tools/crashtest/threads/scheduler.h"

#include <thread>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>
#endif

#include "tools/crashtest/violation.h"
#include "ulibfs/base/threads/robust_mutex.h"

namespace mssdfs::crashtest {
namespace {

// So many waits with nothing done between them outlast any thread's patience.
constexpr uint64_t kWaitsOfADeadlock = 10'000;

Scheduler* scheduling = nullptr;

}  // namespace

Scheduler::Scheduler(Testbed& testbed, const Schedule& schedule)
    : testbed_(testbed),
      schedule_(schedule),
      prng_(schedule.seed),
      trap_(testbed.SharedPages(), [this] {
        traps_sprung_++;
        GiveWay();
      }) {}

void Scheduler::Run(int threads, FunctionRef<void(int)> body) {
  threads_.assign(threads, {});
  scheduling = this;
  testbed_.OnProgress([this] { AfterProgress(); });
  const auto old_hook = on_lock_wait.exchange([] { return scheduling->WaitForLock(), true; });
  {
    std::vector<std::jthread> workers;
    workers.reserve(threads);
    for (int number = 0; number < threads; number++) {
      workers.emplace_back([this, number, body] { RunThread(number, body); });
    }
    HandTo(schedule_.first_trap != 0 ? 0 : ChooseAnother());
    // No thread ends earlier, since its end could change shared memory at any moment.
    AwaitTurn(kNobody);
  }
  on_lock_wait = old_hook;
  testbed_.OnProgress(nullptr);
  scheduling = nullptr;
  if (waits_in_a_row_ >= kWaitsOfADeadlock) throw Violation("every thread waits for a lock");
}

void Scheduler::RunThread(int number, FunctionRef<void(int)> body) {
#ifdef __SANITIZE_ADDRESS__
  const __lsan::ScopedDisabler the_deadlocked_free_nothing;
#endif
  AwaitTurn(number);
  if (setjmp(threads_[number].death) == 0) body(number);
  threads_[number].ended = true;
  HandTo(ChooseAnother());
  AwaitTurn(kNobody);
}

void Scheduler::Call(Traps traps, FunctionRef<void()> call) {
  AfterProgress();
  threads_[running_].traps = traps;
  MaybeArmTrap();
  call();
  threads_[running_].traps = Traps::kNo;
  trap_.Disarm();
}

void Scheduler::AfterProgress() {
  if (waits_in_a_row_ < kWaitsOfADeadlock) waits_in_a_row_ = 0;
  if (schedule_.switch_one_in != 0 && prng_.OneIn(schedule_.switch_one_in)) GiveWay();
}

void Scheduler::WaitForLock() {
  if (++waits_in_a_row_ >= kWaitsOfADeadlock) {
    trap_.Disarm();
    // The library has no way out of such a wait.
    std::longjmp(threads_[running_].death, 1);
  }
  // Sometimes the holder stays stopped, so that a waiter runs out of patience.
  if (prng_.OneIn(4)) GiveWay();
}

void Scheduler::GiveWay() {
  const int self = running_;
  const int next = ChooseAnother();
  if (next == kNobody) return;
  HandTo(next);
  AwaitTurn(self);
  MaybeArmTrap();
}

int Scheduler::ChooseAnother() {
  std::vector<int> others;
  for (int number = 0; number < std::ssize(threads_); number++) {
    if (number != running_ && !threads_[number].ended) others.push_back(number);
  }
  return others.empty() ? kNobody : others[prng_.Below(others.size())];
}

void Scheduler::HandTo(int number) {
  trap_.Disarm();
  testbed_.SetThread(number + 1);
  const std::lock_guard lock(mutex_);
  running_ = number;
  over_ = number == kNobody;
  handed_over_.notify_all();
}

void Scheduler::AwaitTurn(int number) {
  std::unique_lock lock(mutex_);
  handed_over_.wait(lock, [&] { return number == kNobody ? over_ : running_ == number; });
}

void Scheduler::MaybeArmTrap() {
  if (threads_[running_].traps == Traps::kNo) return;
  if (schedule_.first_trap != 0) return trap_.Arm(std::exchange(schedule_.first_trap, 0));
  if (schedule_.trap_one_in == 0 || !prng_.OneIn(schedule_.trap_one_in)) return;
  trap_.Arm(1 + prng_.Below(prng_.Pick({16, 64, 128})));
}

}  // namespace mssdfs::crashtest
