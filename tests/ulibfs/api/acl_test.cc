// Access control lists, where the comparison with the kernel cannot go.
#include <gmock/gmock.h>

#include "tests/support/acls.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

class Acls : public testing::Test {
 protected:
  static constexpr uid_t kGuest = 61001;

  void SetUp() override { volume_.WriteFile("file", "x"); }

  int Set(const char* path, const char* name, const std::string& value) {
    return ulibfs_setxattr(volume_, path, name, value.data(), value.size(), 0);
  }
  std::string Get(const char* path, const char* name) {
    std::string value(2 * kPage, '?');
    const ssize_t bytes = ulibfs_getxattr(volume_, path, name, value.data(), value.size());
    return bytes < 0 ? strerrorname_np(errno) : value.substr(0, bytes);
  }
  // With so many entries in all. The guest comes last.
  static std::string Long(int entries) {
    std::string text = "u::7 ";
    for (int user = entries - 5; user >= 0; user--)
      text += "u:" + std::to_string(kGuest - user) + (user == 0 ? ":7 " : ":0 ");
    return AclValue(text + "g::0 m::7 o::0");
  }

  TestVolume volume_{{.memory_bytes = 16 * kMiB}};
};

TEST_F(Acls, ABadOneIsRefusedWithItsCauseAndTheOldOneStays) {
  const std::string old = AclValue("u::6 u:5:4 g::0 m::4 o::0");
  ASSERT_OK(Set("file", kAccessAcl, old));
  const std::tuple<std::string, int, const char*> cases[] = {
      {"x", EINVAL, "whole entries"},
      {old + "x", EINVAL, "whole entries"},
      {"\3" + old.substr(1), EOPNOTSUPP, "version"},
      {old + "12345678", EINVAL, "unknown tag"},
      {AclValue("u::6 u:-1:4 g::0 m::4 o::0"), EINVAL, "user or group -1"},
      {AclValue("u::8 g::0 o::0"), EINVAL, "rights other than"},
      {AclValue("g::0 u::6 o::0"), EINVAL, "out of order"},
      {AclValue("u::6 u::6 g::0 o::0"), EINVAL, "two entries"},
      {AclValue("u::6 g::0"), EINVAL, "needs entries"},
      {AclValue("u::6 g::0 g:5:4 o::0"), EINVAL, "no mask"},
      {Long(512), E2BIG, "511 entries"}};
  for (const auto& [value, error, cause] : cases) {
    EXPECT_ERRNO(Set("file", kAccessAcl, value), error);
    EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr(cause));
  }
  EXPECT_ERRNO(Set("file", kDefaultAcl, old), EACCES);
  EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("only a directory"));
  EXPECT_EQ(Get("file", kAccessAcl), old);
}

TEST_F(Acls, TheLongestIsInheritedAndEnforcedAndGoesWithItsFile) {
  if (volume_.service() != nullptr && geteuid() != 0)
    GTEST_SKIP() << "needs root, to act for others";
  ASSERT_OK(ulibfs_mkdir(volume_, "d", 0755));
  ASSERT_OK(Set("d", kDefaultAcl, Long(511)));
  ASSERT_OK(ulibfs_mkdir(volume_, "d/e", 0777));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_EQ(Get("d/e", kAccessAcl), Long(511));
  EXPECT_EQ(Get("d/e", kDefaultAcl), Long(511));
  for (const uid_t user : {kGuest - 1, kGuest, kGuest + 1}) {
    const ulibfs_caller caller = {user, user, 1, 0};
    ASSERT_OK(ulibfs_act_for(volume_, &caller));
    EXPECT_EQ(ulibfs_mknod(volume_, "d/e/f", 0600, 0) == 0 ? 0 : errno,
              user == kGuest ? 0 : EACCES);
  }
  ASSERT_OK(ulibfs_refresh_credentials(volume_));
  ASSERT_OK(ulibfs_unlink(volume_, "d/e/f"));
  for (const char* path : {"d/e", "d"}) ASSERT_OK(ulibfs_rmdir(volume_, path));
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

TEST_F(Acls, AFullVolumeMakesNoFileWithoutItsListAndCanStillTakeRightsAway) {
  ASSERT_OK(Set("file", kAccessAcl, AclValue("u::6 u:5:6 g::4 m::6 o::0")));
  ASSERT_OK(Set("/", kDefaultAcl, Long(511)));
  const int fd = volume_.Open("file");
  for (const int64_t bytes : {kMiB, kPage}) {
    while (ulibfs_write(volume_, fd, std::string(bytes, 'x').data(), bytes) > 0) {
    }
  }
  int made = 0;
  while (ulibfs_mkdir(volume_, std::to_string(made).c_str(), 0777) == 0) made++;
  EXPECT_EQ(errno, ENOSPC);
  EXPECT_ERRNO(ulibfs_access(volume_, std::to_string(made).c_str(), F_OK), ENOENT);
  for (int i = 0; i < made; i++) ASSERT_EQ(Get(std::to_string(i).c_str(), kAccessAcl), Long(511));
  ASSERT_OK(ulibfs_chmod(volume_, "file", 0600));
  EXPECT_EQ(Get("file", kAccessAcl), AclValue("u::6 u:5:6 g::4 m::0 o::0"));
  ASSERT_OK(ulibfs_removexattr(volume_, "/", kDefaultAcl));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

}  // namespace

}  // namespace mssdfs
