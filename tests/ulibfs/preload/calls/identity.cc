#include <grp.h>
#include <sys/syscall.h>

#include <atomic>
#include <thread>

#include "tests/ulibfs/preload/calls/calls.h"

namespace mssdfs {
namespace {

constexpr uid_t kNobody = 65534;

// Each of these has every thread of the process make the same call, and waits for them all.
void SetEveryIdToItself() {
  const uid_t user = geteuid();
  const gid_t group = getegid();
  EXPECT_EQ(setgid(group) | setegid(group) | setregid(group, group), 0);
  EXPECT_EQ(setresgid(group, group, group) | setresuid(user, user, user), 0);
  EXPECT_EQ(setuid(user) | seteuid(user) | setreuid(user, user), 0);
  EXPECT_EQ(ErrnoOf(setgroups(1, &group)), user == 0 ? 0 : EPERM);
}

// On a volume, the writing starts write-back's thread, and the reading starts the prefetcher's.
TEST(Identity, ChangesWhileOtherThreadsWriteAndRead) {
  alarm(100);
  constexpr int kWrites = 1600;
  const int fd = Create("large");
  std::atomic<bool> done = false;
  std::thread worker([&] {
    std::string bytes(50'001, 'x');
    for (int i = 0; i < kWrites; i++)
      EXPECT_EQ(write(fd, bytes.data(), bytes.size()), bytes.size());
    lseek(fd, 0, SEEK_SET);
    for (int i = 0; i < kWrites; i++) EXPECT_EQ(read(fd, bytes.data(), bytes.size()), bytes.size());
    done = true;
  });
  for (; !done; usleep(2000)) SetEveryIdToItself();
  worker.join();
  SetEveryIdToItself();
  close(fd);
  EXPECT_EQ(unlink("large"), 0);
  alarm(0);
}

TEST(Identity, PermissionsFollowAChangeOfUser) {
  if (geteuid() != 0) GTEST_SKIP() << "it needs root";
  ASSERT_EQ(chmod(".", 0755), 0);
  const auto create_after = [](long (*change)()) {
    return ExitStatusOf(InChild([&] {
      return Create("allowed") >= 0 && change() == 0 ? ErrnoOf(creat("denied", 0600)) : 0;
    }));
  };
  EXPECT_EQ(create_after([]() -> long { return setuid(kNobody); }), EACCES);
  EXPECT_EQ(create_after([] { return syscall(SYS_setuid, kNobody); }), EACCES);
}

}  // namespace
}  // namespace mssdfs
