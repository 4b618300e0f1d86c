// Special files, birth times, and reaching a file without a path.
#include <sys/sysmacros.h>

#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

constexpr ulibfs_caller kUser = {61001, 61002, 1, 0};
constexpr ulibfs_caller kPrivilegedUser = {61001, 61002, 1, 1};

TEST(SpecialFiles, AreStoredButNotOpened) {
  TestVolume volume;
  ASSERT_OK(ulibfs_act_for(volume, &kPrivilegedUser));
  const dev_t device = makedev(4095, 1048575);
  for (const mode_t type : {S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK}) {
    const std::string name = std::to_string(type);
    ASSERT_OK(ulibfs_mknod(volume, name.c_str(), type | 0600, device));
    EXPECT_ERRNO(ulibfs_open(volume, name.c_str(), O_RDWR | O_TRUNC, 0), ENXIO);
    EXPECT_ERRNO(ulibfs_reopen(volume, volume.Open(name, O_PATH), O_RDONLY), ENXIO);
    EXPECT_EQ(volume.Stat(name).st_uid, kPrivilegedUser.uid);
  }
  EXPECT_ERRNO(ulibfs_mknod(volume, "wide", S_IFCHR, makedev(4096, 0)), EINVAL);
  EXPECT_EQ(volume.RemountAndCheck(), "");
  EXPECT_EQ(volume.Stat(std::to_string(S_IFBLK)).st_rdev, device);
  EXPECT_EQ(volume.Stat(std::to_string(S_IFIFO)).st_rdev, 0);
}

TEST(Statx, KeepsTheBirthTime) {
  TestVolume volume;
  const int fd = volume.Open("file");
  const timespec born = volume.Stat("file").st_mtim;
  const timespec long_ago[] = {{1, 0}, {2, 0}};
  ASSERT_OK(ulibfs_futimens(volume, fd, long_ago));
  struct statx status = {};
  ASSERT_OK(ulibfs_statx(volume, fd, "", AT_EMPTY_PATH, STATX_BTIME, &status));
  EXPECT_NE(status.stx_mask & STATX_BTIME, 0);
  EXPECT_EQ(status.stx_btime.tv_sec, born.tv_sec);
  EXPECT_EQ(status.stx_btime.tv_nsec, born.tv_nsec);
  EXPECT_EQ(status.stx_mtime.tv_sec, 2);
}

TEST(Reopen, GivesANamelessFileItsOwnOffsetAndChecksTheMode) {
  TestVolume volume;
  const int first = volume.Open("file");
  ASSERT_EQ(ulibfs_write(volume, first, "bytes", 5), 5);
  ASSERT_OK(ulibfs_unlink(volume, "file"));
  const int second = ulibfs_reopen(volume, first, O_RDONLY);
  ASSERT_OK(ulibfs_close(volume, first));
  EXPECT_EQ(ulibfs_lseek(volume, second, 0, SEEK_CUR), 0);
  EXPECT_EQ(volume.ReadAt(second, 5, 0), "bytes");
  EXPECT_ERRNO(ulibfs_write(volume, second, "x", 1), EBADF);
  EXPECT_ERRNO(ulibfs_reopen(volume, second, O_RDWR | O_CREAT | O_EXCL), EEXIST);
  EXPECT_ERRNO(ulibfs_reopen(volume, second, O_DIRECTORY), ENOTDIR);
  EXPECT_GE(ulibfs_reopen(volume, second, O_WRONLY | O_CREAT | O_TRUNC), 0);
  EXPECT_EQ(ulibfs_lseek(volume, second, 0, SEEK_END), 0);
  ASSERT_OK(ulibfs_fchmod(volume, second, 0644));
  ASSERT_OK(ulibfs_act_for(volume, &kUser));
  EXPECT_ERRNO(ulibfs_reopen(volume, second, O_WRONLY), EACCES);
  EXPECT_ERRNO(ulibfs_reopen(volume, 999, O_RDONLY), EBADF);
}

TEST(FileIds, FollowARenameAndNeverMeanAnotherFile) {
  TestVolume volume;
  volume.WriteFile("old", "first");
  uint64_t id = 0;
  ASSERT_OK(ulibfs_identify(volume, AT_FDCWD, "old", &id, nullptr));
  ASSERT_OK(ulibfs_rename(volume, "old", "new"));
  ASSERT_OK(ulibfs_act_for(volume, &kUser));
  EXPECT_ERRNO(ulibfs_open_by_id(volume, id, O_RDONLY), EPERM);
  ASSERT_OK(ulibfs_act_for(volume, &kPrivilegedUser));
  const int fd = ulibfs_open_by_id(volume, id, O_RDONLY);
  EXPECT_EQ(volume.ReadAt(fd, 5, 0), "first");
  const ino_t number = volume.Stat("new").st_ino;
  ASSERT_OK(ulibfs_close(volume, fd));
  ASSERT_OK(ulibfs_unlink(volume, "new"));
  volume.WriteFile("other", "second");
  ASSERT_EQ(volume.Stat("other").st_ino, number);
  for (const uint64_t stale : {id, id + 1, uint64_t{0}, UINT64_MAX}) {
    EXPECT_ERRNO(ulibfs_open_by_id(volume, stale, O_PATH), ESTALE);
  }
}

}  // namespace
}  // namespace mssdfs
