#include "tests/faults/stops/stepped.h"

#include <sys/wait.h>

#include <csignal>

#include "tests/faults/support/tapped_block_zone.h"
#include "ulibfs/base/threads/robust_mutex.h"

namespace mssdfs {

Device Brake::Open(const ImageFiles& images) {
  Device device = images.Open(this);
  const auto tap = [this] {
    Step();
    return Status();
  };
  device.block = std::make_unique<TappedBlockZone>(std::move(device.block), tap,
                                                   TappedBlockZone::Pages::kLabelToo);
  return device;
}

void Brake::Step() const {
  if (armed_) (void)raise(SIGSTOP);
}

Stepped::Stepped(const std::function<void(Brake&)>& work)
    : child_([&] {
        (void)raise(SIGSTOP);
        Brake brake;
        work(brake);
      }),
      running_(AwaitStop()) {}

bool Stepped::Step() {
  running_ = running_ && kill(child_.pid(), SIGCONT) == 0 && AwaitStop();
  return running_;
}

int Stepped::Finish() {
  while (Step()) continue;
  return child_.Wait();
}

// An ended child is left for Child to collect.
bool Stepped::AwaitStop() const {
  siginfo_t event{};
  TEMP_FAILURE_RETRY(waitid(P_PID, child_.pid(), &event, WEXITED | WSTOPPED | WNOWAIT));
  return event.si_code == CLD_STOPPED;
}

bool Waits(const std::function<void()>& work, const std::function<void()>& step) {
  // Far more than any Patience allows.
  constexpr int kMostNaps = 10'000;
  static int naps;
  static const std::function<void()>* next_step;
  naps = 0;
  next_step = &step;
  on_lock_wait = [] {
    if (++naps > kMostNaps) (*next_step)();
    return true;
  };
  const auto unhook = [](const int* /*naps*/) { on_lock_wait = nullptr; };
  const std::unique_ptr<const int, decltype(unhook)> hooked(&naps, unhook);
  work();
  return naps > kMostNaps;
}

}  // namespace mssdfs
