#include "tests/emu/sample_tree.h"

#include <gmock/gmock.h>

#include "tests/support/random.h"

namespace mssdfs {
namespace {

constexpr int64_t kPatchOffset = 70'001;
constexpr int64_t kFarOffset = 3 * kGiB + 5;

struct Sample {
  explicit Sample(const std::string& root) : random(std::hash<std::string>()(root)) {}

  Random random;
  const std::string small = random.Bytes(5000);
  const std::string large = random.Bytes(3 * kMiB + 777);
};

}  // namespace

void WriteSampleTree(const Mount& volume, const std::string& root) {
  const Sample sample(root);
  const ulibfs_volume_info before = volume.Info();
  ASSERT_OK(ulibfs_mkdir(volume, root.c_str(), 0700));
  volume.WriteFile(root + "/small", sample.small);
  ASSERT_OK(ulibfs_link(volume, (root + "/small").c_str(), (root + "/hard").c_str()));
  ASSERT_OK(ulibfs_symlink(volume, "small", (root + "/soft").c_str()));

  // It starts small, so that it changes partition, and ends with memory bytes over flash.
  const int fd = volume.Open(root + "/large");
  volume.WriteAt(fd, sample.large.substr(0, 100), 0);
  volume.WriteAt(fd, sample.large.substr(100), 100);
  volume.WriteAt(fd, sample.small, kPatchOffset);
  volume.WriteAt(fd, sample.small, kFarOffset);
  ASSERT_OK(ulibfs_close(volume, fd));
  EXPECT_GT(volume.Info().byte_path_bytes, before.byte_path_bytes);
  EXPECT_GT(volume.Info().block_path_bytes, before.block_path_bytes);
}

void ExpectSampleTree(const Mount& volume, const std::string& root) {
  const Sample sample(root);
  EXPECT_THAT(volume.List(root), testing::ElementsAre("hard", "large", "small", "soft"));
  EXPECT_EQ(volume.Stat(root).st_mode, S_IFDIR | 0700u);
  EXPECT_EQ(volume.Stat(root + "/small").st_nlink, 2u);
  for (const char* name : {"/small", "/hard", "/soft"}) {
    EXPECT_TRUE(SameBytes(volume.ReadFile(root + name), sample.small)) << name;
  }
  std::string start = sample.large + std::string(kMiB, '\0');
  start.replace(kPatchOffset, sample.small.size(), sample.small);
  const int fd = volume.Open(root + "/large", O_RDONLY);
  EXPECT_TRUE(SameBytes(volume.ReadAt(fd, std::ssize(start), 0), start));
  EXPECT_TRUE(SameBytes(volume.ReadAt(fd, kMiB, kFarOffset), sample.small));
  ASSERT_OK(ulibfs_close(volume, fd));
}

}  // namespace mssdfs
