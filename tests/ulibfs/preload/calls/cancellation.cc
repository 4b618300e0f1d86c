#include <poll.h>
#include <pthread.h>
#include <sys/file.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>

#include <atomic>
#include <csignal>
#include <functional>
#include <memory>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

class CancelledThread {
 public:
  explicit CancelledThread(std::function<void()> work) : work_(std::move(work)) {
    pthread_create(&thread_, nullptr, Run, this);
    id_.wait(0);
  }

  void AwaitSleep() const {
    const std::string status = "/proc/self/task/" + std::to_string(id_) + "/stat";
    for (std::string text = "?"; !text.empty() && text.find(") S") == std::string::npos;
         usleep(200)) {
      text = Contents(status.c_str());
    }
  }

  void Cancel() const { pthread_cancel(thread_); }

  // Whether it ended by cancellation, and ran its destructors.
  bool Join() const {
    timespec deadline{};
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += 60;
    void* result = nullptr;
    if (pthread_timedjoin_np(thread_, &result, &deadline) != 0) abort();
    return result == PTHREAD_CANCELED && unwound_;
  }

 private:
  static void* Run(void* argument) {
    const std::unique_ptr<CancelledThread, void (*)(CancelledThread*)> self(
        static_cast<CancelledThread*>(argument), [](auto* thread) { thread->unwound_ = true; });
    self->id_ = gettid();
    self->id_.notify_one();
    self->work_();
    return nullptr;
  }

  const std::function<void()> work_;
  pthread_t thread_{};
  std::atomic<pid_t> id_ = 0;
  bool unwound_ = false;
};

bool EndsWhileBlocked(std::function<void()> work) {
  const CancelledThread thread(std::move(work));
  thread.AwaitSleep();
  thread.Cancel();
  return thread.Join();
}

bool ActsOnAPendingRequest(const std::function<long()>& work) {
  return CancelledThread([&] {
           pthread_cancel(pthread_self());
           work();
         })
      .Join();
}

TEST(Cancellation, EndsABlockedRead) {
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  char byte = 0;
  EXPECT_TRUE(EndsWhileBlocked([&] { return read(ends[0], &byte, 1); }));
}

TEST(Cancellation, EndsABlockedOpen) {
  const OtherDirectory other;
  const std::string elsewhere = other / "fifo";
  for (const char* name : {"unopened fifo", elsewhere.c_str()}) {
    ASSERT_EQ(mkfifo(name, 0600), 0);
    EXPECT_TRUE(EndsWhileBlocked([&] { open(name, O_RDONLY); })) << name;
    EXPECT_TRUE(EndsWhileBlocked([&] { open(name, O_WRONLY | O_CREAT, 0600); })) << name;
    unlink(name);
  }
}

TEST(Cancellation, EndsABlockedConnect) {
  const sockaddr_un address = {AF_UNIX, "busy socket"};
  const auto* name = reinterpret_cast<const sockaddr*>(&address);
  const int server = socket(AF_UNIX, SOCK_STREAM, 0);
  ASSERT_EQ(bind(server, name, sizeof(address)) | listen(server, 0), 0);
  EXPECT_TRUE(EndsWhileBlocked([&] {
    while (connect(socket(AF_UNIX, SOCK_STREAM, 0), name, sizeof(address)) == 0) {
    }
  }));
  unlink(address.sun_path);
}

TEST(Cancellation, EndsAWaitOnAFileAndLeavesItsNumberInPlace) {
  const int fd = Create("polled");
  pollfd entry = {fd, POLLPRI, 0};
  EXPECT_TRUE(EndsWhileBlocked([&] { poll(&entry, 1, -1); }));
  EXPECT_EQ(entry.fd, fd);
  fd_set exceptions{};
  FD_SET(fd, &exceptions);
  EXPECT_TRUE(EndsWhileBlocked([&] { select(fd + 1, nullptr, nullptr, &exceptions, nullptr); }));
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  EXPECT_TRUE(EndsWhileBlocked([&] { splice(ends[0], nullptr, fd, nullptr, 1, 0); }));
}

TEST(Cancellation, EndsAWaitForALock) {
  const int holder = Create("awaited");
  const int waiter = open("awaited", O_RDWR);
  struct flock whole = {};
  whole.l_type = F_WRLCK;
  ASSERT_EQ(fcntl(holder, F_OFD_SETLK, &whole), 0);
  EXPECT_TRUE(EndsWhileBlocked([&] { fcntl(waiter, F_OFD_SETLKW, &whole); }));
  close(holder);
  EXPECT_EQ(fcntl(open("awaited", O_RDWR), F_OFD_SETLK, &whole), 0);
}

TEST(Cancellation, IsActedOnBeforeACallDoesAnything) {
  const int fd = Create("untouched", "old");
  char byte = 'x';
  const iovec part = {&byte, 1};
  EXPECT_TRUE(ActsOnAPendingRequest([&] { return read(fd, &byte, 1); }));
  EXPECT_TRUE(ActsOnAPendingRequest([&] { return write(fd, &byte, 1); }));
  EXPECT_TRUE(ActsOnAPendingRequest([&] { return pwrite(fd, &byte, 1, 0); }));
  EXPECT_TRUE(ActsOnAPendingRequest([&] { return writev(fd, &part, 1); }));
  EXPECT_TRUE(ActsOnAPendingRequest([&] { return fsync(fd); }));
  EXPECT_TRUE(ActsOnAPendingRequest([&] { return open("untouched", O_WRONLY | O_TRUNC); }));
  EXPECT_EQ(lseek(fd, 0, SEEK_CUR), 0);
  EXPECT_EQ(Contents("untouched"), "old");
}

TEST(Cancellation, WaitsThroughCallsThatAreNoCancellationPoints) {
  const int fd = Create("to be renamed");
  EXPECT_FALSE(ActsOnAPendingRequest([&] {
    return syscall(SYS_write, fd, "new", 3) + lseek(fd, 0, SEEK_SET) +
           rename("to be renamed", "was renamed");
  }));
  EXPECT_EQ(Contents("was renamed"), "new");
}

// Single-steps a call, and cancels its thread after a given number of instructions.
class Stepper {
 public:
  Stepper() {
    EXPECT_EQ(pipe(stopped) | pipe(cancelled), 0);
    struct sigaction action = {};
    action.sa_sigaction = OnTrap;
    action.sa_flags = SA_SIGINFO;
    sigaction(SIGTRAP, &action, nullptr);
  }

  // Returns false if the call had ended by then.
  static bool CancelAfter(int steps, const std::function<long()>& call) {
    steps_left = steps;
    ended = false;
    const CancelledThread thread([&] {
      asm volatile("int3");
      call();
      ended = true;
      pthread_testcancel();
    });
    char in_call = 0;
    EXPECT_EQ(read(stopped[0], &in_call, 1), 1);
    thread.Cancel();
    EXPECT_EQ(write(cancelled[1], "", 1), 1);
    EXPECT_TRUE(thread.Join()) << "after " << steps << " steps";
    return in_call != 0;
  }

 private:
  static void OnTrap(int /*signal*/, siginfo_t* /*information*/, void* context) {
    constexpr greg_t kTrapFlag = 0x100;
    greg_t& flags = static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_EFL];
    flags |= kTrapFlag;
    if (steps_left-- > 0 && !ended) return;
    flags &= ~kTrapFlag;
    // The C library's signal then comes as this handler returns. sigprocmask would not block it.
    const uint64_t all = ~uint64_t{0};
    syscall(SYS_rt_sigprocmask, SIG_BLOCK, &all, nullptr, sizeof(all));
    char in_call = ended ? 0 : 1;
    syscall(SYS_write, stopped[1], &in_call, 1);
    syscall(SYS_read, cancelled[0], &in_call, 1);
  }

  static inline int stopped[2];
  static inline int cancelled[2];
  static inline std::atomic<int> steps_left;
  static inline std::atomic<bool> ended;
};

TEST(Cancellation, UnwindsFromEachInstructionOfACall) {
  const Stepper stepper;
  char byte = 0;
  const int host = open("/dev/zero", O_RDONLY);
  const auto read_host = [&] { return read(host, &byte, 1); };
  ASSERT_EQ(read_host(), 1);
  int steps = 0;
  while (Stepper::CancelAfter(steps, read_host)) steps++;
  EXPECT_GT(steps, 10);
}

// A close that was left half done would keep the lock, with no descriptor to release it.
TEST(Cancellation, NeverLeavesACallHalfDone) {
  const Stepper stepper;
  close(Create("churned"));
  bool in_call = true;
  for (int steps = 0; in_call; steps += 1 + steps / 30) {
    const int fd = open("churned", O_RDWR);
    ASSERT_EQ(flock(fd, LOCK_EX | LOCK_NB), 0) << "before " << steps << " steps";
    in_call = Stepper::CancelAfter(steps, [fd] { return close(fd); });
    close(fd);
  }
}

}  // namespace
}  // namespace mssdfs
