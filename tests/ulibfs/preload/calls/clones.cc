#include <linux/sched.h>
#include <sched.h>
#include <sys/syscall.h>

#include <csignal>
#include <vector>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

// Changes all that a child may have of its own.
int RearrangeAsChild() {
  const int fd = open("child's", O_WRONLY | O_APPEND);
  const bool done = dup2(fd, 50) == 50 && write(50, "child", 5) == 5 && chdir("elsewhere") == 0;
  umask(0777);
  return done ? 7 : 1;
}

class Clones : public testing::Test {
 protected:
  void SetUp() override {
    mkdir("elsewhere", 0700);
    close(Create("child's"));
    const int fd = Create("parent's");
    ASSERT_EQ(dup2(fd, 50), 50);
    close(fd);
  }

  static void ExpectSeparate(long child, int pidfd) {
    ASSERT_GT(child, 0) << errno;
    siginfo_t end{};
    const int options = WEXITED | __WALL;
    ASSERT_EQ(
        pidfd >= 0 ? waitid(P_PIDFD, pidfd, &end, options) : waitid(P_PID, child, &end, options),
        0);
    EXPECT_EQ(end.si_status, 7);
    EXPECT_EQ(write(50, "parent", 6), 6);
    EXPECT_EQ(Contents("parent's"), "parent");
    EXPECT_EQ(Contents("child's"), "child");
    close(pidfd);
  }
};

TEST_F(Clones, GiveAChildItsOwnDescriptorsAndDirectory) {
  std::vector<char> stack(1 << 20);
  for (const int sharing : {0, CLONE_VFORK, CLONE_VM | CLONE_VFORK}) {
    for (const int more : {0, SIGCHLD, SIGCHLD | CLONE_PIDFD, SIGCHLD | CLONE_PARENT_SETTID,
                           SIGCHLD | CLONE_UNTRACED | CLONE_SYSVSEM}) {
      SCOPED_TRACE(testing::Message() << std::hex << (sharing | more));
      SetUp();
      int noted = -1;
      const pid_t child = clone([](void*) { return RearrangeAsChild(); },
                                stack.data() + stack.size(), sharing | more, nullptr, &noted);
      if ((more & CLONE_PARENT_SETTID) != 0) {
        EXPECT_EQ(std::exchange(noted, -1), child);
      }
      EXPECT_EQ(noted >= 0, (more & CLONE_PIDFD) != 0);
      ExpectSeparate(child, noted);
    }
  }
}

TEST_F(Clones, WorkThroughTheSyscallFunction) {
  for (const long number : {SYS_clone, SYS_clone3}) {
    for (const unsigned flags : {CLONE_PIDFD, CLONE_PIDFD | CLONE_VFORK}) {
      SCOPED_TRACE(testing::Message() << number << " " << std::hex << flags);
      SetUp();
      int pidfd = -1;
      clone_args arguments{};
      arguments.flags = flags;
      arguments.pidfd = reinterpret_cast<uintptr_t>(&pidfd);
      arguments.exit_signal = SIGCHLD;
      const long child = number == SYS_clone
                             ? syscall(number, flags | SIGCHLD, nullptr, &pidfd, nullptr, 0)
                             : syscall(number, &arguments, sizeof(arguments));
      if (child == 0) _exit(RearrangeAsChild());
      if (child < 0 && errno == ENOSYS) GTEST_SKIP() << "clone3 is forbidden here";
      EXPECT_GE(pidfd, 0);
      ExpectSeparate(child, pidfd);
    }
  }
}

TEST_F(Clones, LetASpawnedChildReportThroughItsArgument) {
  std::vector<char> stack(1 << 20);
  int failure = 0;
  int pidfd = -1;
  const auto fail = [](void* report) { return *static_cast<int*>(report) = ErrnoOf(chdir("no")); };
  const pid_t child = clone(fail, stack.data() + stack.size(),
                            CLONE_VM | CLONE_VFORK | CLONE_PIDFD | SIGCHLD, &failure, &pidfd);
  EXPECT_EQ(failure, ENOENT);
  EXPECT_EQ(ExitStatusOf(child), ENOENT);
  close(pidfd);
}

TEST_F(Clones, MayUnshareWhileTheyHaveOneThread) {
  ExpectSeparate(InChild([] {
                   const bool unshared = unshare(CLONE_FILES | CLONE_FS) == 0 &&
                                         close_range(3, ~0U, CLOSE_RANGE_UNSHARE) == 0;
                   return unshared ? RearrangeAsChild() : 2;
                 }),
                 -1);
}

}  // namespace
}  // namespace mssdfs
