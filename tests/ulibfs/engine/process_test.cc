// What processes see of each other: mounts, fork, and death.
#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

TEST(Processes, AnOpenFileFollowsAnotherMountsMovesAndUnlink) {
  TestVolume volume({.split = 64 * kKiB});
  volume.WriteFile("file", "small");
  const int fd = volume.Open("file");
  ASSERT_EQ(volume.ReadAt(fd, 100, 0), "small");
  const std::string large = Random().Bytes(3 * kMiB + 5);
  Child child([&] {
    const Mount own(volume.path());
    own.WriteAt(own.Open("file"), large, 5);
    ASSERT_OK(ulibfs_unlink(own, "file"));
    own.WriteFile("other", std::string(kMiB, '!'));
    ASSERT_OK(ulibfs_unlink(own, "other"));
  });
  ASSERT_EQ(child.Wait(), 0);
  EXPECT_TRUE(SameBytes(volume.ReadAt(fd, 4 * kMiB, 0), "small" + large));
  ASSERT_OK(ulibfs_close(volume, fd));
  volume.Remount();
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

// An appender remembers where it left off, which must not outlast anybody else's change.
TEST(Processes, AppendsFollowWhatAnotherMountDoesBetweenThem) {
  TestVolume volume;
  const Mount other(volume.path());
  const int fd = volume.Open("file", O_RDWR | O_CREAT | O_APPEND);
  const int others = other.Open("file");
  Random random;
  // In a 2 MiB page it knows of more than the page at the end.
  std::string expected = random.Bytes(4 * kMiB);
  volume.WriteAt(fd, expected, 0);
  for (int round = 0; round < 15; ++round) {
    for (int i = 0; i < 20; ++i) {
      const std::string record = random.Bytes(700);
      volume.WriteAt(fd, record, 0);
      expected += record;
    }
    if (round % 5 == 0) {
      other.WriteAt(others, "theirs", std::ssize(expected));
      expected += "theirs";
    }
    if (round % 5 == 1) expected.resize(expected.size() - 9000);
    if (round % 5 == 2) expected.resize(expected.size() + 100);
    if (round % 5 == 1 || round % 5 == 2) {
      ASSERT_OK(ulibfs_ftruncate(other, others, std::ssize(expected)));
    }
    if (round % 5 == 3) {
      ASSERT_OK(ulibfs_write_back(other, others));
    }
    // A writer's close gives back the pages reserved ahead, and another file then takes them.
    if (round % 5 == 4) {
      ASSERT_OK(ulibfs_close(other, other.Open("file")));
    }
    other.WriteFile("filler", std::string(64 * kKiB, '!'));
    ASSERT_TRUE(SameBytes(volume.ReadFile("file"), expected)) << "round " << round;
  }
}

TEST(Processes, AChildSharesOffsetsAndFlagsButClosesItsOwnDescriptors) {
  TestVolume volume;
  const int fd = volume.Open("file");
  Child child([&] {
    EXPECT_EQ(ulibfs_write(volume, fd, "child", 5), 5);
    ASSERT_OK(ulibfs_fcntl(volume, fd, F_SETFL, O_APPEND));
    ASSERT_OK(ulibfs_close(volume, fd));
    volume.Unmount();
  });
  ASSERT_EQ(child.Wait(), 0);
  EXPECT_EQ(ulibfs_lseek(volume, fd, 0, SEEK_CUR), 5);
  volume.WriteAt(fd, " parent", 0);
  EXPECT_EQ(volume.ReadFile("file"), "child parent");
}

TEST(Processes, AChildKeepsItsFilesAfterItsParentUnmounts) {
  TestVolume volume({.split = 4 * kKiB});
  const std::string bytes = Random().Bytes(10000);
  const int fd = volume.Open("file");
  volume.WriteAt(fd, bytes, 0);
  ASSERT_OK(ulibfs_unlink(volume, "file"));
  Channel remounted;
  Child child([&] {
    ASSERT_TRUE(remounted.Receive());
    EXPECT_TRUE(SameBytes(volume.ReadAt(fd, kMiB, 0), bytes));
    volume.Unmount();
  });
  volume.Remount();
  volume.WriteFile("other", std::string(10000, '!'));
  remounted.Send();
  EXPECT_EQ(child.Wait(), 0);
  ASSERT_OK(ulibfs_unlink(volume, "other"));
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

TEST(Processes, AChildThatGivesUpRootLosesItsRights) {
  if (geteuid() != 0) GTEST_SKIP() << "needs root";
  TestVolume volume;
  ASSERT_OK(ulibfs_close(volume, ulibfs_creat(volume, "private", 0600)));
  Child child([&] {
    BecomeOrdinaryUser();
    EXPECT_ERRNO(ulibfs_open(volume, "private", O_RDONLY, 0), EACCES);
  });
  EXPECT_EQ(child.Wait(), 0);
}

// The kill lands wherever the writer happens to be, often with a lock held.
TEST(Processes, AKilledWriterLeavesWholeAppendsAndLeaksNothing) {
  constexpr int64_t kRecordBytes = 5000;
  Random random;
  TestVolume volume({.split = 4 * kKiB});
  const std::string content = random.Bytes(200 * kRecordBytes);
  for (int round = 0; round < Scaled(60); ++round) {
    SCOPED_TRACE(round);
    volume.WriteFile("log", "");
    Channel started;
    Child writer([&] {
      volume.WriteAt(volume.Open("/", O_RDWR | O_TMPFILE), content, 0);
      started.Send();
      for (;;) {
        const int fd = volume.Open("log", O_WRONLY | O_TRUNC);
        for (int64_t at = 0; at < std::ssize(content); at += kRecordBytes) {
          volume.WriteAt(fd, content.substr(at, kRecordBytes), at);
          volume.WriteFile("new", "bytes");
          ASSERT_OK(ulibfs_rename(volume, "new", "renamed"));
        }
        ASSERT_OK(ulibfs_close(volume, fd));
      }
    });
    ASSERT_TRUE(started.Receive());
    usleep(random.Below(5000));
    writer.Kill();
    if (random.OneIn(4)) volume.Remount();
    const std::string log = volume.ReadFile("log");
    ASSERT_EQ(log.size() % kRecordBytes, 0u);
    ASSERT_TRUE(SameBytes(log, content.substr(0, log.size())));
    for (const std::string& name : volume.List("/")) ASSERT_OK(ulibfs_unlink(volume, name.c_str()));
  }
  volume.Remount();
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

TEST(Processes, AForkHandlerOfTheProgramMayCallTheVolume) {
  Child program([] {
    static const Mount* mounted = nullptr;
    pthread_atfork([] { mounted->WriteFile("before fork", "x"); }, nullptr, nullptr);
    const TestVolume volume;
    mounted = &volume;
    EXPECT_EQ(Child([&] { EXPECT_EQ(volume.ReadFile("before fork"), "x"); }).Wait(), 0);
  });
  EXPECT_EQ(program.Wait(), 0);
}

}  // namespace
}  // namespace mssdfs
