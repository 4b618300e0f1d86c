// Times, and what statfs says of a volume.
#include <functional>

#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

constexpr timespec kLongAgo[] = {{1000, 1}, {2000, 999'999'999}};

int64_t Nanoseconds(const timespec& time) { return time.tv_sec * 1'000'000'000 + time.tv_nsec; }

int64_t Clock(clockid_t clock) {
  timespec now = {};
  clock_gettime(clock, &now);
  return Nanoseconds(now);
}

class Times : public testing::Test {
 protected:
  // Which of its times `call` sets to the present: 'a', 'm' and 'c', in that order.
  std::string SetBy(const std::function<int64_t()>& call, const char* path = "dir/file") {
    const int watched = volume_.Open(path, O_PATH);
    EXPECT_EQ(ulibfs_utimensat(volume_, AT_FDCWD, path, kLongAgo, 0), 0);
    struct stat before = {};
    struct stat after = {};
    EXPECT_EQ(ulibfs_fstat(volume_, watched, &before), 0);
    // A file system may read a clock that ticks only now and then.
    while (Clock(CLOCK_REALTIME_COARSE) <= Nanoseconds(before.st_ctim)) usleep(1000);
    const int64_t earliest = Clock(CLOCK_REALTIME_COARSE);
    EXPECT_GE(call(), 0) << ulibfs_last_error();
    EXPECT_EQ(ulibfs_fstat(volume_, watched, &after), 0);
    std::string set;
    for (auto [letter, field] : {std::pair('a', &stat::st_atim), std::pair('m', &stat::st_mtim),
                                 std::pair('c', &stat::st_ctim)}) {
      const int64_t time = Nanoseconds(after.*field);
      if (time == Nanoseconds(before.*field)) continue;
      set += time >= earliest && time <= Clock(CLOCK_REALTIME) ? letter : '?';
    }
    return set;
  }

  void SetUp() override {
    ASSERT_OK(ulibfs_mkdir(volume_, "dir", 0755));
    fd_ = volume_.Open("dir/file");
  }

  TestVolume volume_{{.split = 64 * kKiB}};
  int fd_ = -1;
};

TEST_F(Times, FollowChangesToAFile) {
  std::string bytes(64 * kKiB, 'x');
  EXPECT_EQ(SetBy([&] { return ulibfs_write(volume_, fd_, "new", 3); }), "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_write(volume_, fd_, "append", 6); }), "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_pwrite(volume_, fd_, "over", 4, 0); }), "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_pwrite(volume_, fd_, bytes.data(), bytes.size(), 0); }),
            "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_write(volume_, fd_, "", 0); }), "");
  EXPECT_EQ(SetBy([&] { return ulibfs_pread(volume_, fd_, bytes.data(), 10, 0); }), "");
  EXPECT_EQ(SetBy([&] { return ulibfs_ftruncate(volume_, fd_, 2); }), "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_fallocate(volume_, fd_, 0, 0, kPage); }), "mc");
  EXPECT_EQ(SetBy([&] { return volume_.Open("dir/file", O_WRONLY | O_TRUNC); }), "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_fchmod(volume_, fd_, 0600); }), "c");
  EXPECT_EQ(SetBy([&] { return ulibfs_fchown(volume_, fd_, geteuid(), -1); }), "c");
  EXPECT_EQ(SetBy([&] { return ulibfs_futimens(volume_, fd_, nullptr); }), "amc");
  EXPECT_EQ(SetBy([&] { return ulibfs_link(volume_, "dir/file", "second"); }), "c");
  EXPECT_EQ(SetBy([&] { return ulibfs_rename(volume_, "second", "third"); }), "c");
  EXPECT_EQ(SetBy([&] { return ulibfs_unlink(volume_, "third"); }), "c");
}

TEST_F(Times, FollowChangesToADirectory) {
  EXPECT_EQ(SetBy([&] { return volume_.Open("dir/new"); }, "dir"), "mc");
  EXPECT_EQ(SetBy([&] { return volume_.Open("dir/new"); }, "dir"), "");
  EXPECT_EQ(SetBy([&] { return ulibfs_rename(volume_, "dir/new", "out"); }, "dir"), "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_rename(volume_, "out", "dir/in"); }, "dir"), "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_unlink(volume_, "dir/in"); }, "dir"), "mc");
  EXPECT_EQ(SetBy([&] { return ulibfs_write(volume_, fd_, "x", 1); }, "dir"), "");
}

TEST_F(Times, KeepNanosecondsAndDatesBefore1970AcrossARemount) {
  const timespec times[] = {{-86400, 123}, {4'000'000'000, 999'999'999}};
  ASSERT_OK(ulibfs_futimens(volume_, fd_, times));
  volume_.Remount();
  const struct stat status = volume_.Stat("dir/file");
  EXPECT_EQ(status.st_atim.tv_sec, times[0].tv_sec);
  EXPECT_EQ(status.st_atim.tv_nsec, times[0].tv_nsec);
  EXPECT_EQ(Nanoseconds(status.st_mtim), Nanoseconds(times[1]));
}

TEST_F(Times, BeyondTheFormatsRangeAreClamped) {
  const timespec times[] = {{INT64_MIN, 0}, {INT64_MAX, 0}};
  ASSERT_OK(ulibfs_futimens(volume_, fd_, times));
  EXPECT_LT(volume_.Stat("dir/file").st_atime, -9'000'000'000);
  EXPECT_GT(volume_.Stat("dir/file").st_mtime, 9'000'000'000);
}

TEST_F(Times, OmittingBothStillRefusesANegativeDescriptor) {
  const timespec neither[] = {{0, UTIME_OMIT}, {0, UTIME_OMIT}};
  EXPECT_EQ(SetBy([&] { return ulibfs_futimens(volume_, fd_, neither); }), "");
  EXPECT_ERRNO(ulibfs_futimens(volume_, -1, neither), EBADF);
}

TEST(Statfs, FollowsWhatIsStored) {
  TestVolume volume({.split = 64 * kKiB});
  struct statfs empty = {};
  ASSERT_OK(ulibfs_statfs(volume, "/", &empty));
  const int64_t total = empty.f_blocks * empty.f_bsize;
  EXPECT_GE(total, 32 * kMiB);
  EXPECT_LE(total, 64 * kMiB);
  EXPECT_LE(empty.f_bavail, empty.f_bfree);
  EXPECT_LE(empty.f_bfree, empty.f_blocks);

  volume.WriteFile("file", std::string(8 * kMiB, 'x'));
  struct statfs used = {};
  ASSERT_OK(ulibfs_fstatfs(volume, volume.Open("file"), &used));
  EXPECT_NEAR((empty.f_bfree - used.f_bfree) * used.f_bsize, 8 * kMiB, 256 * kKiB);
  EXPECT_NEAR(volume.Stat("file").st_blocks * 512, 8 * kMiB, 256 * kKiB);
  EXPECT_EQ(used.f_files - used.f_ffree, empty.f_files - empty.f_ffree + 1);

  struct statvfs portable = {};
  ASSERT_OK(ulibfs_statvfs(volume, "file", &portable));
  EXPECT_EQ(portable.f_blocks * portable.f_frsize, static_cast<uint64_t>(total));
  EXPECT_EQ(portable.f_bavail, used.f_bavail);
}

}  // namespace
}  // namespace mssdfs
