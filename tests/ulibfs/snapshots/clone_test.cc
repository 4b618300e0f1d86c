// Files that share flash.
#include <sys/mman.h>

#include <cstring>

#include "tests/support/random.h"
#include "tests/ulibfs/snapshots/snapshots.h"

namespace mssdfs {
namespace {

class Clones : public testing::TestWithParam<uint32_t> {
 protected:
  Clones() { volume_.WriteAt(from_, bytes_, 0); }

  TestVolume volume_{{.mode = GetParam()}};
  const std::string bytes_ = Random().Bytes(8 * kMiB + 100);
  const int from_ = volume_.Open("from");
  const int to_ = volume_.Open("to");
};
INSTANTIATE_TEST_SUITE_P(, Clones, testing::Values(ULIBFS_MODE_SYNC, ULIBFS_MODE_STRICT),
                         [](const auto& test) { return test.param != 0 ? "Strict" : "Sync"; });

TEST_P(Clones, TakeNoFlashAndOutliveTheOriginal) {
  ASSERT_OK(ulibfs_write_back(volume_, from_));
  const int64_t free = FreeBytes(volume_);
  ASSERT_OK(ulibfs_clone_range(volume_, from_, 0, to_, 0, 0));
  EXPECT_EQ(FreeBytes(volume_), free);
  EXPECT_EQ(volume_.Placement().flash_bytes, volume_.Placement(to_).flash_bytes);
  ASSERT_OK(ulibfs_ftruncate(volume_, from_, 0));
  EXPECT_EQ(FreeBytes(volume_), free);
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_TRUE(SameBytes(volume_.ReadFile("to"), bytes_));
  for (const char* name : {"from", "to"}) ASSERT_OK(ulibfs_unlink(volume_, name));
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

TEST_P(Clones, StoresToAMappingStayInTheirFile) {
  const auto map = [&](int fd) {
    return static_cast<char*>(
        ulibfs_mmap(volume_, nullptr, kMiB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0));
  };
  char* const original = map(from_);
  std::memcpy(original, "before", 6);
  ASSERT_OK(ulibfs_clone_range(volume_, from_, 0, to_, 0, 0));
  char* const clone = map(to_);
  std::memcpy(original + kPage, "first", 5);
  std::memcpy(clone + 2 * kPage, "other", 5);
  for (char* mapping : {original, clone}) ASSERT_OK(ulibfs_msync(volume_, mapping, kMiB, MS_SYNC));
  const std::string both = std::string(bytes_).replace(0, 6, "before");
  EXPECT_TRUE(SameBytes(volume_.ReadFile("from"), std::string(both).replace(kPage, 5, "first")));
  EXPECT_TRUE(SameBytes(volume_.ReadFile("to"), std::string(both).replace(2 * kPage, 5, "other")));
  // A mapping of the target shows what is cloned over it.
  ASSERT_OK(ulibfs_clone_range(volume_, from_, kPage, to_, 0, kPage));
  EXPECT_EQ(std::string(clone, 5), "first");
}

TEST_P(Clones, AreRefusedAsOnLinux) {
  volume_.WriteAt(to_, "end", 16 * kMiB);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, from_, 1, to_, 0, kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, from_, 0, to_, -kPage, kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, from_, 0, to_, 0, 100), EINVAL);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, from_, 0, to_, 0, 0), EINVAL);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, from_, 8 * kMiB, to_, 0, kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, from_, 0, from_, kPage, 2 * kPage), EINVAL);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, from_, 0, to_, 512 * kGiB, kPage), EFBIG);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, from_, 0, volume_.Open("to", O_RDONLY), 0, kPage),
               EBADF);
  EXPECT_ERRNO(
      ulibfs_clone_range(volume_, from_, 0, volume_.Open("to", O_RDWR | O_APPEND), 0, kPage),
      EBADF);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, volume_.Open("from", O_WRONLY), 0, to_, 0, kPage),
               EBADF);
  EXPECT_ERRNO(ulibfs_clone_range(volume_, volume_.Open("/", O_RDONLY), 0, to_, 0, kPage), EISDIR);
  EXPECT_EQ(volume_.ReadAt(to_, kPage, 0), std::string(kPage, '\0'));
}

// The flash that the overwrite would replace stays in use, so the spare flash must not be spent.
TEST_P(Clones, OnAFullVolumeFailToBeOverwrittenAndLoseNothing) {
  ASSERT_OK(ulibfs_clone_range(volume_, from_, 0, to_, 0, 0));
  volume_.WriteFile("own", bytes_.substr(0, kMiB));
  ASSERT_OK(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  const int filler = volume_.Open("filler");
  for (const int64_t step : {kMiB, kPage}) {
    while (ulibfs_write(volume_, filler, bytes_.data(), step) > 0) continue;
  }
  EXPECT_ERRNO(ulibfs_pwrite(volume_, to_, bytes_.data() + 1, kMiB, 0), ENOSPC);
  volume_.WriteAt(volume_.Open("own"), bytes_.substr(1, kMiB), 0);
  ASSERT_OK(ulibfs_ftruncate(volume_, from_, 0));
  volume_.WriteAt(to_, bytes_.substr(0, kMiB), 0);
  EXPECT_TRUE(SameBytes(volume_.ReadFile("to"), bytes_));
  EXPECT_EQ(volume_.RemountAndCheck(), "");
}

}  // namespace
}  // namespace mssdfs
