// Stops by the terminal's signals, in a process that has used the working directory's files.
#include <poll.h>
#include <sys/select.h>

#include <array>
#include <csignal>
#include <functional>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

// In a process group of its own, which is not orphaned.
template <typename Work>
pid_t InJob(const Work& work) {
  return InChild([&] {
    setpgid(0, 0);
    for (const int number : {SIGTSTP, SIGTTIN, SIGTTOU}) signal(number, SIG_DFL);
    close(Create("used"));
    return work();
  });
}

// The signal that has stopped it, or 0. It is then continued.
int AwaitStop(pid_t child) {
  int status = 0;
  if (waitpid(child, &status, WUNTRACED) != child || !WIFSTOPPED(status)) return 0;
  kill(child, SIGCONT);
  return WSTOPSIG(status);
}

void AwaitSleep(pid_t child) {
  const std::string path = "/proc/" + std::to_string(child) + "/stat";
  while (Contents(path.c_str()).find(") S ") == std::string::npos &&
         Contents(path.c_str()).find(") Z ") == std::string::npos) {
    usleep(200);
  }
}

volatile sig_atomic_t handler_runs;

TEST(Stops, ShowTheirSignalAndTheDefaultAction) {
  for (const int number : {SIGTSTP, SIGTTIN, SIGTTOU}) {
    const pid_t child = InJob([number] {
      signal(SIGCONT, [](int) { handler_runs = handler_runs + 1; });
      raise(number);
      raise(number);
      sigset_t blocked;
      sigprocmask(SIG_BLOCK, nullptr, &blocked);
      return signal(number, SIG_IGN) == SIG_DFL && raise(number) == 0 && handler_runs == 2 &&
                     sigismember(&blocked, number) == 0
                 ? 0
                 : 1;
    });
    EXPECT_EQ(AwaitStop(child), number);
    EXPECT_EQ(AwaitStop(child), number);
    EXPECT_EQ(ExitStatusOf(child), 0);
  }
}

// As an editor does, once it has restored the terminal.
TEST(Stops, MayBeRaisedAgainByAHandler) {
  const pid_t child = InJob([] {
    struct sigaction action = {};
    action.sa_handler = [](int) { handler_runs = raise(SIGTSTP) + 1; };
    action.sa_flags = SA_RESETHAND;
    sigaction(SIGTSTP, &action, nullptr);
    raise(SIGTSTP);
    return handler_runs == 1 && signal(SIGTSTP, SIG_DFL) == SIG_DFL ? 0 : 1;
  });
  EXPECT_EQ(AwaitStop(child), SIGTSTP);
  EXPECT_EQ(ExitStatusOf(child), 0);
}

TEST(Stops, SpareAnOrphanedGroup) {
  const pid_t child = InChild([] {
    close(Create("used"));
    signal(SIGTSTP, SIG_DFL);
    return setsid() > 0 ? raise(SIGTSTP) : 1;
  });
  EXPECT_EQ(AwaitStop(child), 0);
}

TEST(Stops, KeepTheirActionsAcrossExec) {
  const pid_t child = InJob([] {
    signal(SIGTTIN, SIG_IGN);
    return execlp("sh", "sh", "-c", ": <used; kill -TTIN $$; kill -TSTP $$", nullptr);
  });
  EXPECT_EQ(AwaitStop(child), SIGTSTP);
  EXPECT_EQ(ExitStatusOf(child), 0);
}

TEST(Stops, EndNoSleep) {
  static constexpr timespec kHour{3600, 0};
  const std::array<std::function<int()>, 7> sleeps{
      [] { return pause(); },
      [] { return nanosleep(&kHour, nullptr); },
      [] { return poll(nullptr, 0, 3600'000); },
      [] { return ppoll(nullptr, 0, &kHour, nullptr); },
      [] { return select(0, nullptr, nullptr, nullptr, nullptr); },
      [] { return pselect(0, nullptr, nullptr, nullptr, &kHour, nullptr); },
      [] {
        const sigset_t none{};
        return sigsuspend(&none);
      }};
  for (const auto& sleep : sleeps) {
    SCOPED_TRACE(&sleep - sleeps.data());
    const pid_t child = InJob([&] {
      signal(SIGUSR1, [](int) { handler_runs = 1; });
      raise(SIGSTOP);
      return ErrnoOf(sleep()) == EINTR && handler_runs == 1 ? 0 : 1;
    });
    ASSERT_EQ(AwaitStop(child), SIGSTOP);
    AwaitSleep(child);
    kill(child, SIGTSTP);
    EXPECT_EQ(AwaitStop(child), SIGTSTP);
    AwaitSleep(child);
    kill(child, SIGUSR1);
    EXPECT_EQ(ExitStatusOf(child), 0);
  }
}

}  // namespace
}  // namespace mssdfs
