// File locks, between a mount's processes and other clients of its volume.
#include <csignal>

#include "tests/tools/mount/fuse_mount.h"

namespace mssdfs {
namespace {

struct flock Byte(off_t offset, int16_t type = F_WRLCK) {
  return {type, SEEK_SET, offset, 1, 0};
}

int Lock(int fd, int command, struct flock range) { return fcntl(fd, command, &range); }

TEST_P(FuseMount, RecordLocksExcludeOtherClientsAndNameTheirHolder) {
  const int theirs = volume_.Open("file");
  const int ours = Open("file");
  ASSERT_OK(Lock(ours, F_SETLK, Byte(0)));
  struct flock range = Byte(0);
  EXPECT_ERRNO(ulibfs_fcntl(volume_, theirs, F_SETLK, &range), EAGAIN);
  ASSERT_OK(ulibfs_fcntl(volume_, theirs, F_GETLK, &range));
  EXPECT_EQ(range.l_pid, getpid());

  // Closing any descriptor ends a process's locks.
  Close(Open("file"));
  range = Byte(0);
  ASSERT_OK(ulibfs_fcntl(volume_, theirs, F_SETLK, &range));
  EXPECT_ERRNO(Lock(ours, F_SETLK, Byte(0, F_RDLCK)), EAGAIN);
  ASSERT_OK(fcntl(ours, F_GETLK, &range));
  EXPECT_EQ(range.l_pid, getpid());
}

TEST_P(FuseMount, AWaiterGetsAnotherClientsLockOrCanBeKilled) {
  const int theirs = volume_.Open("file");
  ASSERT_OK(ulibfs_flock(volume_, theirs, LOCK_EX));
  EXPECT_ERRNO(flock(Open("file"), LOCK_SH | LOCK_NB), EWOULDBLOCK);
  const int fd = Open("file");
  Child impatient([&] { flock(fd, LOCK_EX); });
  Child patient([&] { EXPECT_EQ(flock(fd, LOCK_SH), 0); });
  impatient.WaitUntilBlocked();
  patient.WaitUntilBlocked();
  kill(impatient.pid(), SIGKILL);
  EXPECT_EQ(impatient.Wait(), 128 + SIGKILL);
  ASSERT_OK(ulibfs_flock(volume_, theirs, LOCK_UN));
  EXPECT_EQ(patient.Wait(), 0);
  EXPECT_ERRNO(ulibfs_flock(volume_, theirs, LOCK_EX | LOCK_NB), EWOULDBLOCK);
}

TEST_P(FuseMount, LocksOfAnOpenFileEndWithItsClose) {
  const int other = Open("file");
  for (int round = 0; round < 100; round++) {
    const int fd = Open("file");
    ASSERT_OK(flock(fd, LOCK_EX | LOCK_NB));
    ASSERT_OK(Lock(fd, F_OFD_SETLK, Byte(0)));
    EXPECT_ERRNO(Lock(other, F_OFD_SETLK, Byte(0)), EAGAIN);
    Close(fd);
    ASSERT_OK(Lock(other, F_OFD_SETLK, Byte(0)));
    ASSERT_OK(Lock(other, F_OFD_SETLK, Byte(0, F_UNLCK)));
  }
}

TEST_P(FuseMount, OneOfTwoWhoWaitForEachOtherIsTold) {
  const int fd = Open("file");
  // Returns whether it was told, in which case it gives way.
  const auto wait_for = [&](off_t byte) {
    const bool told = Lock(fd, F_SETLKW, Byte(byte)) != 0 && errno == EDEADLK;
    EXPECT_EQ(Lock(fd, F_SETLK, Byte(1 - byte, F_UNLCK)), 0);
    return told;
  };
  ASSERT_OK(Lock(fd, F_SETLK, Byte(0)));
  Channel channel;
  Child rival([&] {
    ASSERT_OK(Lock(fd, F_SETLK, Byte(1)));
    channel.Send();
    channel.Send(wait_for(0) ? "told" : "");
  });
  ASSERT_TRUE(channel.Receive().has_value());
  const bool told = wait_for(1);
  EXPECT_NE(told, channel.Receive() == "told");
  EXPECT_EQ(rival.Wait(), 0);
}

TEST_P(FuseMount, ADeadlockIsFoundThoughItsCircleCrossesRoutes) {
  const int theirs = volume_.Open("file");
  struct flock range = Byte(0);
  ASSERT_OK(ulibfs_fcntl(volume_, theirs, F_SETLK, &range));
  const int fd = Open("file");
  Channel channel;
  Child rival([&] {
    ASSERT_OK(Lock(fd, F_SETLK, Byte(1)));
    channel.Send();
    const bool told = Lock(fd, F_SETLKW, Byte(0)) != 0 && errno == EDEADLK;
    channel.Send(told ? "told" : "");
  });
  ASSERT_TRUE(channel.Receive().has_value());
  range = Byte(1);
  const bool told = ulibfs_fcntl(volume_, theirs, F_SETLKW, &range) != 0 && errno == EDEADLK;
  ASSERT_OK(ulibfs_close(volume_, theirs));
  EXPECT_NE(told, channel.Receive() == "told");
  EXPECT_EQ(rival.Wait(), 0);
}

TEST_P(FuseMount, AWaiterGetsTheLockOfAClientThatIsKilled) {
  const int fd = Open("file");
  Channel channel;
  Child holder([&] {
    struct flock range = Byte(0);
    ASSERT_OK(ulibfs_fcntl(volume_, volume_.Open("file"), F_SETLK, &range));
    channel.Send();
    pause();
  });
  ASSERT_TRUE(channel.Receive().has_value());
  Child waiter([&] { EXPECT_EQ(Lock(fd, F_SETLKW, Byte(0)), 0); });
  waiter.WaitUntilBlocked();
  holder.Kill();
  EXPECT_EQ(waiter.Wait(), 0);
}

}  // namespace
}  // namespace mssdfs
