// What a mount and another client of its volume see of each other.
#include <sys/fsuid.h>
#include <sys/mman.h>
#include <sys/xattr.h>

#include <thread>

#include "tests/support/acls.h"
#include "tests/support/compare/comparison.h"
#include "tests/support/random.h"
#include "tests/tools/mount/fuse_mount.h"

namespace mssdfs {
namespace {

// The library's answers are those of the kernel's own file system, as ulibfs_compare_test shows.
TEST_P(FuseMount, RandomCallsGiveTheLibrarysAnswers) {
  if (!CanCompareWithKernel()) GTEST_SKIP() << "needs root or a user namespace";
  ASSERT_OK(mkdir(Path("private").c_str(), 0700));
  for (const Workload workload : {Workload::kNames, Workload::kData}) {
    TestVolume model({.memory_bytes = 64 * kMiB, .block_bytes = 128 * kMiB});
    const int calls = Scaled(workload == Workload::kNames ? 8000 : 500);
    const ComparisonReport report = CompareWithKernel(model, {.workload = workload,
                                                              .calls = calls,
                                                              .several_users = geteuid() == 0,
                                                              .kernel_directory = Path("private")});
    EXPECT_EQ(report.difference, "");
  }
}

TEST_P(FuseMount, NamesAndAttributesChangeAtOnce) {
  struct stat status = {};
  EXPECT_ERRNO(stat(Path("file").c_str(), &status), ENOENT);
  volume_.WriteFile("file", "bytes");
  ASSERT_OK(stat(Path("file").c_str(), &status));
  ASSERT_OK(ulibfs_chmod(volume_, "file", 0604));
  ASSERT_OK(ulibfs_link(volume_, "file", "second"));
  ASSERT_OK(ulibfs_setxattr(volume_, "file", "user.a", "v", 1, 0));
  ASSERT_OK(stat(Path("file").c_str(), &status));
  EXPECT_EQ(status.st_mode, S_IFREG | 0604);
  EXPECT_EQ(status.st_nlink, 2);
  EXPECT_EQ(status.st_ino, volume_.Stat("file").st_ino);
  EXPECT_EQ(getxattr(Path("second").c_str(), "user.a", nullptr, 0), 1);

  // The directory gets the file's inode number.
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  ASSERT_OK(ulibfs_unlink(volume_, "second"));
  ASSERT_OK(ulibfs_mkdir(volume_, "file", 0755));
  EXPECT_ERRNO(stat(Path("second").c_str(), &status), ENOENT);
  Open("file/inner");
  EXPECT_EQ(volume_.List("file"), std::vector<std::string>{"inner"});
}

// Only the ACL changes, so the mode gives the kernel no hint. The new name comes by a lookup, at
// which the kernel keeps an ACL.
TEST_P(FuseMount, AnotherClientsChangeOfAnAclCountsAtOnce) {
  if (geteuid() != 0) GTEST_SKIP() << "needs root";
  constexpr uid_t kGuest = 61001;
  const auto allow = [&](const std::string& rights) {
    const std::string acl = AclValue("u::6 u:61001:" + rights + " g::0 m::6 o::0");
    ASSERT_OK(ulibfs_setxattr(volume_, "file", kAccessAcl, acl.data(), acl.size(), 0));
  };
  const int root = Open(".", O_RDONLY);
  const auto guest_reads = [&](const char* name) {
    setfsuid(kGuest);
    const bool may = faccessat(root, name, R_OK, AT_EACCESS) == 0;
    setfsuid(0);
    return may;
  };
  const auto leave_the_mount_alone = [&] {
    volume_.Unmount();
    for (int i = 0; i < 7; i++) {
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
      EXPECT_ERRNO(faccessat(root, std::to_string(i).c_str(), F_OK, 0), ENOENT);
    }
  };
  volume_.WriteFile("file", "bytes");
  allow("4");
  EXPECT_TRUE(guest_reads("file"));
  allow("0");
  EXPECT_FALSE(guest_reads("file"));
  allow("4");
  ASSERT_OK(ulibfs_link(volume_, "file", "second"));
  leave_the_mount_alone();
  EXPECT_TRUE(guest_reads("second"));
  volume_.Remount();
  allow("0");
  EXPECT_FALSE(guest_reads("second"));
}

TEST_P(FuseMount, ARenameLeavesAWhiteout) {
  volume_.WriteFile("file", "bytes");
  ASSERT_OK(
      renameat2(AT_FDCWD, Path("file").c_str(), AT_FDCWD, Path("moved").c_str(), RENAME_WHITEOUT));
  struct stat status = {};
  ASSERT_OK(stat(Path("file").c_str(), &status));
  EXPECT_EQ(status.st_mode, mode_t{S_IFCHR});
  EXPECT_EQ(volume_.ReadFile("moved"), "bytes");
}

TEST_P(FuseMount, OverwritesWithinOneTickOfTheClockAreSeen) {
  const int theirs = volume_.Open("file");
  const int ours = Open("file");
  for (int round = 1000; round < 1300; round++) {
    const std::string text = std::to_string(round);
    volume_.WriteAt(theirs, text, 0);
    ASSERT_EQ(ReadAt(ours, 4, 0), text);
    ASSERT_EQ(pwrite(ours, text.data(), 4, 4), 4);
    ASSERT_EQ(volume_.ReadAt(theirs, 8, 0), text + text);
  }
}

TEST_P(FuseMount, AppendsGoToTheRealEnd) {
  const int theirs = volume_.Open("file", O_WRONLY | O_CREAT | O_APPEND);
  const int ours = Open("file", O_RDWR | O_APPEND);
  for (int round = 0; round < 3; round++) {
    ASSERT_EQ(write(ours, "m", 1), 1);
    ASSERT_EQ(ulibfs_write(volume_, theirs, "ll", 2), 2);
  }
  EXPECT_EQ(volume_.ReadFile("file"), "mllmllmll");
  EXPECT_EQ(ReadAt(ours, 99, 0), "mllmllmll");
}

TEST_P(FuseMount, AnOpenFileOutlivesItsDeletionByAnother) {
  volume_.WriteFile("file", "bytes");
  const int fd = Open("file");
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  EXPECT_EQ(ReadAt(fd, 5, 0), "bytes");
  Close(fd);
  EXPECT_TRUE(Eventually([&] { return volume_.Info().inodes == 1; }));
}

TEST_P(FuseMount, AMappingPublishesAtMsyncAndFollowsOthersWrites) {
  volume_.WriteFile("file", std::string(2 * kPage, 'a'));
  const int fd = Open("file", O_RDWR | O_APPEND);
  void* mapped = mmap(nullptr, 2 * kPage, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  ASSERT_NE(mapped, MAP_FAILED);
  volatile char* bytes = static_cast<char*>(mapped);
  bytes[1] = 'b';
  EXPECT_EQ(msync(mapped, kPage, MS_SYNC), 0);
  EXPECT_EQ(volume_.ReadFile("file"), "ab" + std::string(2 * kPage - 2, 'a'));
  EXPECT_TRUE(bytes[kPage] == 'a');
  volume_.WriteAt(volume_.Open("file"), "c", kPage);
  EXPECT_TRUE(Eventually([&] { return bytes[kPage] == 'c'; }));
  munmap(mapped, 2 * kPage);
}

TEST_P(FuseMount, TheKernelMayKnowMoreFilesThanAMountHasDescriptors) {
  // Once is enough for the large case, in which the mode has no part.
  const int files = GetParam() ? 1000 : (1 << 17) + 100;
  for (int i = 0; i < files; i++) {
    ASSERT_OK(ulibfs_mknod(volume_, std::to_string(i).c_str(), 0644, 0));
  }
  int found = 0;
  DIR* stream = opendir(Path("").c_str());
  while (const dirent* entry = readdir(stream)) {
    struct statx status = {};
    if (statx(dirfd(stream), entry->d_name, AT_STATX_DONT_SYNC, 0, &status) == 0) found++;
  }
  closedir(stream);
  EXPECT_EQ(found, files + 2);
}

}  // namespace
}  // namespace mssdfs
