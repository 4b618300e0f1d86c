// flock, fcntl and OFD locks between processes.
#include <sys/time.h>

#include <csignal>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

enum Kind { kFlock, kPosix, kOfd };
constexpr bool kWait = true;

int LockRange(const Mount& volume, int fd, int command, int16_t type, off_t start, off_t length) {
  struct flock range = {type, SEEK_SET, start, length, 0};
  return ulibfs_fcntl(volume, fd, command, &range);
}

class Locks : public testing::TestWithParam<Kind> {
 protected:
  int Lock(int fd, int16_t type, bool wait = false) {
    if (GetParam() == kPosix) return LockRange(volume_, fd, wait ? F_SETLKW : F_SETLK, type, 0, 0);
    if (GetParam() == kOfd) {
      return LockRange(volume_, fd, wait ? F_OFD_SETLKW : F_OFD_SETLK, type, 0, 0);
    }
    const int operation = type == F_WRLCK ? LOCK_EX : type == F_RDLCK ? LOCK_SH : LOCK_UN;
    return ulibfs_flock(volume_, fd, operation | (wait ? 0 : LOCK_NB));
  }

  bool AnotherProcessCanLock(int16_t type) {
    const int status =
        Child([&] { _exit(Lock(volume_.Open("file"), type) == 0 ? 0 : errno); }).Wait();
    EXPECT_TRUE(status == 0 || status == EAGAIN) << status;
    return status == 0;
  }

  TestVolume volume_;
  const int fd_ = volume_.Open("file");
};

TEST_P(Locks, ReadersShareAndAWriterExcludes) {
  ASSERT_OK(Lock(fd_, F_RDLCK));
  EXPECT_TRUE(AnotherProcessCanLock(F_RDLCK));
  EXPECT_FALSE(AnotherProcessCanLock(F_WRLCK));
  ASSERT_OK(Lock(fd_, F_WRLCK));
  EXPECT_FALSE(AnotherProcessCanLock(F_RDLCK));
  ASSERT_OK(Lock(fd_, F_UNLCK));
  EXPECT_TRUE(AnotherProcessCanLock(F_WRLCK));
}

TEST_P(Locks, AWaiterGoesOnOnlyWhenTheHolderLetsGo) {
  ASSERT_OK(Lock(fd_, F_WRLCK));
  Channel about_to_wait;
  Child waiter([&] {
    const int fd = volume_.Open("file");
    about_to_wait.Send();
    ASSERT_OK(Lock(fd, F_WRLCK, kWait));
    EXPECT_EQ(volume_.ReadAt(fd, 10, 0), "done");
  });
  ASSERT_TRUE(about_to_wait.Receive());
  waiter.WaitUntilBlocked();
  volume_.WriteAt(fd_, "done", 0);
  ASSERT_OK(Lock(fd_, F_UNLCK));
  EXPECT_EQ(waiter.Wait(), 0);
}

TEST_P(Locks, ASignalInterruptsAWait) {
  ASSERT_OK(Lock(fd_, F_WRLCK));
  Child waiter([&] {
    const int fd = volume_.Open("file");
    struct sigaction action = {};
    action.sa_handler = [](int) {};
    sigaction(SIGALRM, &action, nullptr);
    const itimerval again_and_again = {{0, 5000}, {0, 5000}};
    setitimer(ITIMER_REAL, &again_and_again, nullptr);
    EXPECT_ERRNO(Lock(fd, F_WRLCK, kWait), EINTR);
  });
  EXPECT_EQ(waiter.Wait(), 0);
}

TEST_P(Locks, CloseReleasesAsTheKindDemands) {
  ASSERT_OK(Lock(fd_, F_WRLCK));
  const int copy = ulibfs_dup(volume_, fd_);
  ASSERT_OK(ulibfs_close(volume_, volume_.Open("file")));
  ASSERT_OK(ulibfs_close(volume_, fd_));
  // A POSIX lock goes with any descriptor, and the others with the last of their own.
  EXPECT_EQ(AnotherProcessCanLock(F_WRLCK), GetParam() == kPosix);
  ASSERT_OK(ulibfs_close(volume_, copy));
  EXPECT_TRUE(AnotherProcessCanLock(F_WRLCK));
}

TEST_P(Locks, AChildSharesAllButPosixLocks) {
  ASSERT_OK(Lock(fd_, F_WRLCK));
  Child child([&] { EXPECT_EQ(Lock(fd_, F_WRLCK), GetParam() == kPosix ? -1 : 0); });
  EXPECT_EQ(child.Wait(), 0);
  EXPECT_FALSE(AnotherProcessCanLock(F_RDLCK)) << "the child's exit released the parent's lock";
}

TEST_P(Locks, AHoldersDeathWakesAWaiter) {
  Channel locked;
  Child holder([&] {
    ASSERT_OK(Lock(volume_.Open("file"), F_WRLCK));
    locked.Send();
    pause();
  });
  ASSERT_TRUE(locked.Receive());
  EXPECT_ERRNO(Lock(fd_, F_WRLCK), EAGAIN);
  Channel about_to_wait;
  Child waiter([&] {
    about_to_wait.Send();
    ASSERT_OK(Lock(fd_, F_WRLCK, kWait));
  });
  ASSERT_TRUE(about_to_wait.Receive());
  waiter.WaitUntilBlocked();
  holder.Kill();
  EXPECT_EQ(waiter.Wait(), 0);
}

TEST_P(Locks, GuardACounterAmongProcesses) {
  constexpr int kProcesses = 4;
  const int rounds = Scaled(300);
  volume_.WriteAt(fd_, "0", 0);
  EXPECT_TRUE(InProcesses(kProcesses, [&](int) {
    const int fd = volume_.Open("file");
    for (int i = 0; i < rounds; ++i) {
      ASSERT_OK(Lock(fd, F_WRLCK, kWait));
      const int value = std::stoi(volume_.ReadAt(fd, 20, 0));
      if (i % 50 == 0) sched_yield();
      volume_.WriteAt(fd, std::to_string(value + 1), 0);
      ASSERT_OK(Lock(fd, F_UNLCK));
    }
  }));
  EXPECT_EQ(volume_.ReadFile("file"), std::to_string(kProcesses * rounds));
}

INSTANTIATE_TEST_SUITE_P(, Locks, testing::Values(kFlock, kPosix, kOfd), [](const auto& test) {
  return test.param == kFlock ? "Flock" : test.param == kPosix ? "Posix" : "Ofd";
});

TEST(PosixLocks, GetlkNamesTheHolderAndItsRange) {
  TestVolume volume;
  const int fd = volume.Open("file");
  ASSERT_OK(LockRange(volume, fd, F_SETLK, F_WRLCK, 10, 20));
  ASSERT_OK(LockRange(volume, fd, F_SETLK, F_WRLCK, 30, 70));
  ASSERT_OK(LockRange(volume, fd, F_SETLK, F_UNLCK, 50, 10));
  volume.WriteAt(fd, std::string(60, 'x'), 0);
  Child child([&] {
    const auto holder = [&](int16_t whence, off_t start, off_t length) {
      struct flock range = {F_RDLCK, whence, start, length, 0};
      EXPECT_EQ(ulibfs_fcntl(volume, fd, F_GETLK, &range), 0);
      if (range.l_type == F_UNLCK) return std::pair<off_t, off_t>();
      EXPECT_EQ(range.l_pid, getppid());
      EXPECT_EQ(range.l_whence, SEEK_SET);
      return std::pair(range.l_start, range.l_len);
    };
    EXPECT_EQ(holder(SEEK_SET, 0, 11), std::pair(10L, 40L)) << "neighbours merge";
    EXPECT_EQ(holder(SEEK_SET, 50, 10), std::pair(0L, 0L));
    EXPECT_EQ(holder(SEEK_END, 0, 0), std::pair(60L, 40L));
  });
  EXPECT_EQ(child.Wait(), 0);
}

// Whoever asks second is refused. Through a service, a child that sleeps may not have asked yet.
TEST(PosixLocks, ACycleOfWaitersIsEdeadlk) {
  TestVolume volume;
  const int fd = volume.Open("file");
  const auto wait_for_byte = [&](off_t byte) {
    const int error = LockRange(volume, fd, F_SETLKW, F_WRLCK, byte, 1) == 0 ? 0 : errno;
    EXPECT_EQ(LockRange(volume, fd, F_SETLK, F_UNLCK, 0, 2), 0);
    return error;
  };
  ASSERT_OK(LockRange(volume, fd, F_SETLK, F_WRLCK, 0, 1));
  Channel locked;
  Child child([&] {
    ASSERT_OK(LockRange(volume, fd, F_SETLK, F_WRLCK, 1, 1));
    locked.Send();
    _exit(wait_for_byte(0));
  });
  ASSERT_TRUE(locked.Receive());
  const int own = wait_for_byte(1);
  EXPECT_EQ(child.Wait(), own == 0 ? EDEADLK : 0);
  EXPECT_TRUE(own == 0 || own == EDEADLK) << own;
}

TEST(PosixLocks, AWaiterThatHasNotWokenYetIsNoDeadlock) {
  TestVolume volume;
  const int fd = volume.Open("file");
  ASSERT_OK(LockRange(volume, fd, F_SETLK, F_WRLCK, 0, 1));
  Channel about_to_wait;
  Child child([&] {
    ASSERT_OK(LockRange(volume, fd, F_SETLK, F_WRLCK, 1, 1));
    about_to_wait.Send();
    ASSERT_OK(LockRange(volume, fd, F_SETLKW, F_WRLCK, 0, 1));
  });
  ASSERT_TRUE(about_to_wait.Receive());
  child.WaitUntilBlocked();
  ASSERT_OK(LockRange(volume, fd, F_SETLK, F_UNLCK, 0, 1));
  EXPECT_EQ(LockRange(volume, fd, F_SETLKW, F_WRLCK, 1, 1), 0) << ulibfs_last_error();
  EXPECT_EQ(child.Wait(), 0);
}

TEST(PosixLocks, AWaitersRangeStaysWhereItWasThoughTheFileGrows) {
  TestVolume volume;
  const int fd = volume.Open("file");
  volume.WriteAt(fd, std::string(100, 'x'), 0);
  ASSERT_OK(LockRange(volume, fd, F_SETLK, F_WRLCK, 100, 100));
  Channel progress;
  Child child([&] {
    struct flock at_end = {F_WRLCK, SEEK_END, 0, 100, 0};
    progress.Send();
    ASSERT_OK(ulibfs_fcntl(volume, fd, F_SETLKW, &at_end));
    progress.Send();
    pause();
  });
  ASSERT_TRUE(progress.Receive());
  child.WaitUntilBlocked();
  volume.WriteAt(fd, std::string(100, 'x'), 100);
  ASSERT_OK(LockRange(volume, fd, F_SETLK, F_UNLCK, 100, 100));
  ASSERT_TRUE(progress.Receive());
  struct flock found = {F_WRLCK, SEEK_SET, 0, 0, 0};
  ASSERT_OK(ulibfs_fcntl(volume, fd, F_GETLK, &found));
  // Through a service the child also sleeps for replies, and so may have begun after the write.
  EXPECT_TRUE(found.l_start == 100 || volume.service() != nullptr) << found.l_start;
}

}  // namespace
}  // namespace mssdfs
