// Mounts with the option `ro`, of the images and of a service.
#include <gmock/gmock.h>
#include <sys/mman.h>

#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

class ReadOnly : public testing::TestWithParam<bool> {
 protected:
  static VolumeShape Shape() {
    VolumeShape shape;
    if (GetParam()) shape.service_options.emplace();
    return shape;
  }
  void SetUp() override {
    writer_.WriteFile("f", "old");
    ASSERT_OK(ulibfs_mkdir(writer_, "d", 0755));
  }

  TestVolume writer_{Shape()};
  const Mount reader_{writer_.path(), "ro"};
};

TEST_P(ReadOnly, RefusesEveryChange) {
  const int fd = reader_.Open("f", O_RDONLY);
  for (const int flags : {O_WRONLY, O_RDWR, O_RDONLY | O_TRUNC})
    EXPECT_ERRNO(ulibfs_open(reader_, "f", flags, 0), EROFS);
  EXPECT_ERRNO(ulibfs_open(reader_, "g", O_RDONLY | O_CREAT, 0600), EROFS);
  EXPECT_ERRNO(ulibfs_open(reader_, "d", O_RDWR | O_TMPFILE, 0600), EROFS);
  EXPECT_ERRNO(ulibfs_reopen(reader_, fd, O_RDWR), EROFS);
  EXPECT_ERRNO(ulibfs_access(reader_, "f", W_OK), EROFS);
  EXPECT_ERRNO(ulibfs_truncate(reader_, "f", 0), EROFS);
  EXPECT_ERRNO(ulibfs_fchmod(reader_, fd, 0), EROFS);
  EXPECT_ERRNO(ulibfs_fchown(reader_, fd, -1, -1), EROFS);
  EXPECT_ERRNO(ulibfs_futimens(reader_, fd, nullptr), EROFS);
  EXPECT_ERRNO(ulibfs_setxattr(reader_, "f", "user.a", "", 0, 0), EROFS);
  EXPECT_ERRNO(ulibfs_removexattr(reader_, "f", "user.a"), EROFS);
  EXPECT_ERRNO(ulibfs_mkdir(reader_, "g", 0700), EROFS);
  EXPECT_ERRNO(ulibfs_mknod(reader_, "g", S_IFIFO, 0), EROFS);
  EXPECT_ERRNO(ulibfs_symlink(reader_, "f", "g"), EROFS);
  EXPECT_ERRNO(ulibfs_link(reader_, "f", "g"), EROFS);
  EXPECT_ERRNO(ulibfs_rename(reader_, "f", "g"), EROFS);
  EXPECT_ERRNO(ulibfs_rmdir(reader_, "d"), EROFS);
  EXPECT_ERRNO(ulibfs_unlink(reader_, "f"), EROFS);
  EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("mounted read-only"));
  EXPECT_EQ(ulibfs_mmap(reader_, nullptr, kPage, PROT_WRITE, MAP_SHARED, fd, 0), MAP_FAILED);
  EXPECT_THAT(writer_.List("/"), testing::ElementsAre("d", "f"));
  EXPECT_EQ(writer_.ReadFile("f"), "old");
}

TEST_P(ReadOnly, ReportsFirstWhatLinuxReportsFirst) {
  EXPECT_ERRNO(ulibfs_mkdir(reader_, "d", 0700), EEXIST);
  EXPECT_ERRNO(ulibfs_symlink(reader_, "x", "f"), EEXIST);
  EXPECT_ERRNO(ulibfs_mkdir(reader_, "missing/d", 0700), ENOENT);
  EXPECT_ERRNO(ulibfs_unlink(reader_, "missing/f"), ENOENT);
  EXPECT_ERRNO(ulibfs_unlink(reader_, "missing"), EROFS);
  EXPECT_ERRNO(ulibfs_open(reader_, "d", O_WRONLY, 0), EISDIR);
}

TEST_P(ReadOnly, FollowsAWriterAndSaysWhatItIs) {
  const int fd = reader_.Open("f", O_RDONLY | O_CREAT);
  writer_.WriteFile("f", "new");
  EXPECT_EQ(reader_.ReadAt(fd, 9, 0), "new");
  const void* mapped = ulibfs_mmap(reader_, nullptr, kPage, PROT_READ, MAP_SHARED, fd, 0);
  ASSERT_NE(mapped, MAP_FAILED) << ulibfs_last_error();
  EXPECT_STREQ(static_cast<const char*>(mapped), "new");
  EXPECT_EQ(ulibfs_flock(reader_, fd, LOCK_SH), 0);
  EXPECT_EQ(ulibfs_fsync(reader_, fd), 0);
  struct statvfs figures = {};
  ASSERT_OK(ulibfs_statvfs(reader_, "/", &figures));
  EXPECT_NE(figures.f_flag & ST_RDONLY, 0);
  EXPECT_GT(figures.f_bavail, 0);
  ASSERT_OK(ulibfs_statvfs(writer_, "/", &figures));
  EXPECT_EQ(figures.f_flag & ST_RDONLY, 0);
}

TEST_P(ReadOnly, TheLastOptionCounts) {
  const Mount other(writer_.path(), "ro,rw");
  EXPECT_EQ(ulibfs_unlink(other, "f"), 0);
}

INSTANTIATE_TEST_SUITE_P(, ReadOnly, testing::Bool(),
                         [](const auto& test) { return test.param ? "Served" : "Direct"; });

}  // namespace

}  // namespace mssdfs
