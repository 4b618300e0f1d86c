#include <gmock/gmock.h>

#include <cstdio>

#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

class Whiteout : public testing::Test {
 protected:
  int Rename(const std::string& from, const std::string& to, unsigned flags = 0) {
    return ulibfs_renameat2(volume_, AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(),
                            flags | RENAME_WHITEOUT) == 0
               ? 0
               : errno;
  }
  void ExpectWhiteout(const std::string& path) {
    const struct stat status = volume_.Stat(path);
    EXPECT_EQ(status.st_mode, mode_t{S_IFCHR}) << path;
    EXPECT_EQ(status.st_rdev, 0u);
    EXPECT_EQ(status.st_nlink, 1u);
  }

  TestVolume volume_;
};

TEST_F(Whiteout, TakesThePlaceOfAFileOrADirectory) {
  ASSERT_EQ(ulibfs_mkdir(volume_, "/d", 0755), 0);
  ASSERT_EQ(ulibfs_mkdir(volume_, "/e", 0755), 0);
  volume_.WriteFile("/file", "moved");
  volume_.WriteFile("/d/old", "replaced");
  EXPECT_EQ(Rename("/file", "/d/old"), 0);
  EXPECT_EQ(Rename("/d", "/e/d", RENAME_NOREPLACE), 0);
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  ExpectWhiteout("/file");
  ExpectWhiteout("/d");
  EXPECT_EQ(volume_.ReadFile("/e/d/old"), "moved");
  EXPECT_EQ(volume_.Stat("/").st_nlink, 3u);
}

TEST_F(Whiteout, IsNotLeftByARenameThatDoesNothing) {
  volume_.WriteFile("/a", "a");
  volume_.WriteFile("/b", "b");
  ASSERT_EQ(ulibfs_link(volume_, "/a", "/same"), 0);
  const uint64_t inodes = volume_.Info().inodes;
  EXPECT_EQ(Rename("/a", "/b", RENAME_NOREPLACE), EEXIST);
  EXPECT_EQ(Rename("/a", "/b", RENAME_EXCHANGE), EINVAL);
  EXPECT_EQ(Rename("/missing", "/b"), ENOENT);
  EXPECT_EQ(Rename("/a", "/same"), 0);
  EXPECT_EQ(volume_.ReadFile("/a"), "a");
  EXPECT_EQ(volume_.Info().inodes, inodes);
}

// The directory and the table of inodes both have to grow.
TEST_F(Whiteout, IsLeftAtEachNameOfALongWay) {
  constexpr int kSteps = 1500;
  volume_.WriteFile("/0", "moved");
  for (int i = 0; i < kSteps; i++)
    ASSERT_EQ(Rename("/" + std::to_string(i), "/" + std::to_string(i + 1)), 0);
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  for (int i = 0; i < kSteps; i++) ExpectWhiteout("/" + std::to_string(i));
  EXPECT_EQ(volume_.ReadFile("/" + std::to_string(kSteps)), "moved");
}

}  // namespace

}  // namespace mssdfs
