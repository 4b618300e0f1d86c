#ifndef MSSDFS_TOOLS_CRASHTEST_THREADS_SCHEDULER_H_
#define MSSDFS_TOOLS_CRASHTEST_THREADS_SCHEDULER_H_

#include <condition_variable>
#include <csetjmp>
#include <cstdint>
#include <mutex>
#include <vector>

#include "tools/crashtest/media/testbed.h"
#include "tools/crashtest/prng.h"
#include "tools/crashtest/threads/page_trap.h"

namespace mssdfs::crashtest {

// When a thread gives way to another. It always does when it waits for a lock, or ends.
struct Schedule {
  uint64_t seed = 0;
  // At one in so many of its stores, flushes, fences and calls. Never if 0.
  uint64_t switch_one_in = 0;
  // One in so many times that it goes on, at a random turn to another page. Never if 0.
  uint64_t trap_one_in = 0;
  // Unless 0, the first thread begins, and gives way at this turn to another page.
  uint64_t first_trap = 0;
};

// Runs threads one at a time, so that a schedule gives the same trace in every run.
class Scheduler {
 public:
  // Whether a call may be stopped at its loads. It may not be if it holds a std::mutex there that
  // another thread wants, since that one would block and never give way.
  enum class Traps { kNo, kYes };

  Scheduler(Testbed& testbed, const Schedule& schedule);

  // Runs body(0) to body(threads - 1), which must not throw. A deadlock is a Violation.
  void Run(int threads, FunctionRef<void(int)> body);
  // For a body: makes one call of the library.
  void Call(Traps traps, FunctionRef<void()> call);

  // How often a thread has been stopped at a load.
  uint64_t traps_sprung() const { return traps_sprung_; }

 private:
  struct Thread {
    bool ended = false;
    Traps traps = Traps::kNo;
    std::jmp_buf death{};
  };
  static constexpr int kNobody = -1;

  void RunThread(int number, FunctionRef<void(int)> body);
  void AfterProgress();
  void WaitForLock();
  // Lets another thread run, if there is one, and returns at this one's next turn.
  void GiveWay();
  int ChooseAnother();
  void HandTo(int number);
  // For kNobody, it waits until every body has ended.
  void AwaitTurn(int number);
  void MaybeArmTrap();

  Testbed& testbed_;
  Schedule schedule_;
  Prng prng_;
  PageTrap trap_;
  // Only the running thread uses these.
  std::vector<Thread> threads_;
  uint64_t waits_in_a_row_ = 0;
  uint64_t traps_sprung_ = 0;

  std::mutex mutex_;  // guards changes of the two below
  std::condition_variable handed_over_;
  int running_ = kNobody;
  bool over_ = false;
};

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_THREADS_SCHEDULER_H_
