#include <sys/file.h>
#include <sys/time.h>

#include <atomic>
#include <csignal>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

int file = -1;
std::atomic<int> handled;

// Calls `handler` every 200 microseconds.
class Timer {
 public:
  Timer(void (*handler)(int), int flags) {
    handled = 0;
    struct sigaction action = {};
    action.sa_handler = handler;
    action.sa_flags = flags;
    sigaction(SIGALRM, &action, nullptr);
    ualarm(200, 200);
  }
  ~Timer() { ualarm(0, 0); }
};

TEST(Signals, AHandlerMayWriteInTheMiddleOfAWrite) {
  file = Create("interleaved", "", O_APPEND);
  const std::string block(32 * 1024, 'x');
  const int busy = open("interleaved", O_WRONLY);
  ASSERT_EQ(write(file, block.data(), block.size()), block.size());
  {
    const Timer timer([](int) { handled += write(file, "s", 1) == 1 ? 1 : 1000000; }, SA_RESTART);
    while (handled < 200) ASSERT_EQ(pwrite(busy, block.data(), block.size(), 0), block.size());
  }
  EXPECT_EQ(Contents("interleaved").size(), block.size() + handled);
}

TEST(Signals, EndALockWaitUnlessTheyRestartIt) {
  file = Create("contended");
  const int waiter = open("contended", O_RDONLY);
  ASSERT_EQ(flock(file, LOCK_EX), 0);
  {
    const Timer timer([](int) {}, 0);
    EXPECT_EQ(ErrnoOf(flock(waiter, LOCK_EX)), EINTR);
  }
  const Timer timer([](int) { flock(file, ++handled < 50 ? LOCK_EX : LOCK_UN); }, SA_RESTART);
  EXPECT_EQ(flock(waiter, LOCK_EX), 0);
}

TEST(Signals, ActionsReadBackAsTheyWereSet) {
  const sighandler_t handler = [](int) {};
  signal(SIGUSR1, handler);
  struct sigaction action = {};
  ASSERT_EQ(sigaction(SIGUSR1, nullptr, &action), 0);
  EXPECT_EQ(action.sa_handler, handler);
  EXPECT_EQ(action.sa_flags & SA_SIGINFO, 0);
}

}  // namespace
}  // namespace mssdfs
