// A child that a test runs an instruction or a system call at a time.
#ifndef TESTS_SUPPORT_TRACED_H_
#define TESTS_SUPPORT_TRACED_H_

#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <functional>

#include "tests/support/child.h"

namespace mssdfs {

// It is killed, wherever it has got to, at this object's end.
class Traced {
 public:
  enum class Step { kInstruction, kSystemCall };  // a system call is two steps: in and out

  // Returns when `prepare` has run in the child, and `work` is about to.
  Traced(const std::function<void()>& prepare, const std::function<void()>& work)
      : child_([&] {
          if (ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) != 0) _exit(1);
          prepare();
          asm volatile("int3");
          work();
          // The first call of _exit would take the dynamic linker a thousand steps.
          asm volatile("syscall" : : "a"(SYS_exit_group), "D"(0) : "memory");
        }),
        running_(AwaitStop()) {}

  // False if the machine forbids tracing, or once the work has ended.
  bool running() const { return running_; }
  pid_t pid() const { return child_.pid(); }

  // Returns how many steps it took, which is fewer if the work ends.
  int64_t Run(Step step, int64_t count) {
    int64_t taken = 0;
    for (; running_ && taken < count; taken++) {
      ptrace(step == Step::kInstruction ? PTRACE_SINGLESTEP : PTRACE_SYSCALL, pid(), nullptr,
             nullptr);
      running_ = AwaitStop();
    }
    return taken;
  }

  static bool Allowed() {
    return Traced([] {}, [] {}).running();
  }

 private:
  // An ended child is left for Child to collect.
  bool AwaitStop() const {
    siginfo_t event{};
    TEMP_FAILURE_RETRY(waitid(P_PID, pid(), &event, WEXITED | WSTOPPED | WNOWAIT));
    return event.si_code == CLD_TRAPPED;
  }

  Child child_;
  bool running_;
};

}  // namespace mssdfs

#endif  // TESTS_SUPPORT_TRACED_H_
