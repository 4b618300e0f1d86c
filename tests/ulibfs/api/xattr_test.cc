// Extended attributes, where the comparison with the kernel cannot go.
#include <linux/limits.h>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

class Xattrs : public testing::Test {
 protected:
  void SetUp() override { volume_.WriteFile("file", "x"); }

  int Set(const std::string& name, const std::string& value, const char* path = "file") {
    return ulibfs_setxattr(volume_, path, name.c_str(), value.data(), value.size(), 0);
  }
  std::string Get(const char* name) {
    std::string value(XATTR_SIZE_MAX, '?');
    const ssize_t bytes = ulibfs_getxattr(volume_, "file", name, value.data(), value.size());
    return bytes < 0 ? strerrorname_np(errno) : value.substr(0, bytes);
  }

  TestVolume volume_{{.memory_bytes = 16 * kMiB}};
};

TEST_F(Xattrs, TheLargestValuesSurviveAndGoWithTheirFile) {
  Random random;
  std::string value;
  for (const char* name : {"user.a", "user.b", "user.c", "user.b"}) {
    value = random.Bytes(XATTR_SIZE_MAX);
    ASSERT_OK(Set(name, value));
  }
  EXPECT_ERRNO(Set("user.d", value), ENOSPC);
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_TRUE(SameBytes(Get("user.b"), value));
  EXPECT_EQ(Get("user.d"), "ENODATA");
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

TEST_F(Xattrs, AListIsMeasuredAndRefusedAsOnLinux) {
  const std::string stem = "user." + std::string(240, 'n');
  ASSERT_OK(Set(stem, ""));
  std::string names(2 * XATTR_LIST_MAX, '?');
  EXPECT_EQ(ulibfs_listxattr(volume_, "file", nullptr, 0), stem.size() + 1);
  EXPECT_ERRNO(ulibfs_listxattr(volume_, "file", names.data(), stem.size()), ERANGE);
  for (int i = 0; i < 300; i++) ASSERT_OK(Set(stem + std::to_string(i), ""));
  EXPECT_ERRNO(ulibfs_listxattr(volume_, "file", names.data(), names.size()), E2BIG);
}

TEST_F(Xattrs, AFullVolumeKeepsTheOldValueAndCanBeEmptied) {
  ASSERT_OK(Set("user.a", "old"));
  const std::string large(XATTR_SIZE_MAX, 'v');
  int files = 0;
  do {
    ASSERT_OK(ulibfs_mknod(volume_, std::to_string(files).c_str(), 0600, 0));
  } while (Set("user.a", large, std::to_string(files++).c_str()) == 0);
  EXPECT_EQ(errno, ENOSPC);
  EXPECT_ERRNO(Set("user.a", large), ENOSPC);
  EXPECT_EQ(Get("user.a"), "old");
  while (files-- > 0) ASSERT_OK(ulibfs_unlink(volume_, std::to_string(files).c_str()));
  ASSERT_OK(Set("user.a", large));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

TEST_F(Xattrs, CapabilitiesGoWithAChangeOfOwnerOrAUsersWrite) {
  const ulibfs_caller root = {0, 0, 1, 0};
  const ulibfs_caller user = {61001, 61001, 1, 0};
  ASSERT_OK(ulibfs_act_for(volume_, &root));
  ASSERT_OK(Set("security.capability", "all"));
  ASSERT_OK(Set("user.a", "kept"));
  ASSERT_OK(ulibfs_chown(volume_, "file", user.uid, user.gid));
  EXPECT_EQ(Get("security.capability"), "ENODATA");
  ASSERT_OK(Set("security.capability", "all"));
  ASSERT_OK(ulibfs_act_for(volume_, &user));
  volume_.WriteFile("file", "changed");
  EXPECT_EQ(Get("security.capability"), "ENODATA");
  EXPECT_EQ(Get("user.a"), "kept");
  ASSERT_OK(ulibfs_act_for(volume_, &root));
  ASSERT_OK(Set("security.capability", "all"));
  ASSERT_OK(ulibfs_act_for(volume_, &user));
  volume_.WriteAt(volume_.Open("file"), "in place", 0);
  EXPECT_EQ(Get("security.capability"), "ENODATA");
}

TEST_F(Xattrs, OnlyTheAtFormsTakeAPathDescriptor) {
  const int fd = volume_.Open("file", O_PATH);
  EXPECT_ERRNO(ulibfs_fsetxattr(volume_, fd, "user.a", "v", 1, 0), EBADF);
  ASSERT_OK(ulibfs_setxattrat(volume_, fd, "", AT_EMPTY_PATH, "user.a", "v", 1, 0));
  EXPECT_EQ(Get("user.a"), "v");
}

}  // namespace
}  // namespace mssdfs
