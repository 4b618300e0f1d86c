// One file: its growth through the partition levels, its paths, and views of it.
#include <climits>
#include <map>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

constexpr int64_t LevelBytes(int level) { return kPage << (3 * level); }
constexpr int64_t kLargestFile = LevelBytes(9);

class FileGrowth : public testing::TestWithParam<int> {};

TEST_P(FileGrowth, KeepsItsBytesThroughEveryLevelAndBack) {
  Random random;
  TestVolume volume({.split = static_cast<uint32_t>(GetParam())});
  int fd = volume.Open("file");
  std::map<int64_t, std::string> pieces;
  const auto expect_pieces = [&] {
    int64_t end = 0;
    for (const auto& [offset, bytes] : pieces) {
      const int64_t gap = std::min(offset - end, kPage);
      EXPECT_TRUE(SameBytes(volume.ReadAt(fd, gap + bytes.size(), offset - gap),
                            std::string(gap, '\0') + bytes))
          << offset;
      end = offset + bytes.size();
    }
    EXPECT_EQ(volume.Stat("file").st_size, end);
  };

  for (int level = 0; level <= 9; ++level) {
    const std::string bytes = random.Bytes(std::min(LevelBytes(level) / 2, 70 * kKiB));
    const int64_t offset = LevelBytes(level) - bytes.size();
    volume.WriteAt(fd, bytes, offset);
    pieces[offset] = bytes;
    expect_pieces();
  }
  EXPECT_LT(volume.Stat("file").st_blocks * 512, 4 * kMiB) << "holes take no space";
  volume.Remount();
  fd = volume.Open("file");
  for (int level = 8; level >= 0; --level) {
    expect_pieces();
    ASSERT_OK(ulibfs_ftruncate(volume, fd, LevelBytes(level)));
    pieces.erase(std::prev(pieces.end()));
  }
  expect_pieces();
  ASSERT_OK(ulibfs_close(volume, fd));
  ASSERT_OK(ulibfs_unlink(volume, "file"));
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

INSTANTIATE_TEST_SUITE_P(Split, FileGrowth, testing::Values(ULIBFS_SPLIT_ADAPTIVE, 64 * kKiB),
                         testing::PrintToStringParamName());

// The virtual space has room for only 32 partitions of the largest size.
TEST(File, ShrinkingGivesItsPartitionBack) {
  TestVolume volume;
  for (int i = 0; i < 40; ++i) {
    const int fd = volume.Open(std::to_string(i));
    volume.WriteAt(fd, "head", 0);
    volume.WriteAt(fd, "tail", kLargestFile - 4);
    ASSERT_OK(ulibfs_ftruncate(volume, fd, 4));
    EXPECT_EQ(volume.ReadAt(fd, 100, 0), "head");
  }
}

TEST(File, CannotOutgrowTheLargestPartition) {
  TestVolume volume;
  const int fd = volume.Open("file");
  EXPECT_ERRNO(ulibfs_pwrite(volume, fd, "x", 1, kLargestFile), EFBIG);
  EXPECT_ERRNO(ulibfs_ftruncate(volume, fd, kLargestFile + 1), EFBIG);
  EXPECT_ERRNO(ulibfs_fallocate(volume, fd, 0, kLargestFile, 1), EFBIG);
  EXPECT_ERRNO(ulibfs_fallocate(volume, fd, 0, INT64_MAX, INT64_MAX), EFBIG);
  EXPECT_ERRNO(ulibfs_pwrite(volume, fd, "xx", 2, INT64_MAX), EINVAL);
  EXPECT_EQ(volume.Stat("file").st_size, 0);
  EXPECT_EQ(ulibfs_pwrite(volume, fd, "xy", 2, kLargestFile - 1), 1)
      << "a short write, as in Linux";
  EXPECT_EQ(volume.ReadAt(fd, 10, kLargestFile - 1), "x");
  EXPECT_EQ(volume.ReadAt(fd, 10, 2 * kLargestFile), "");
}

TEST(File, ReadingAHoleTakesNoSpace) {
  TestVolume volume;
  const int fd = volume.Open("file");
  volume.WriteAt(fd, "x", kGiB);
  const uint64_t free_before = volume.Info().memory_zone.free_bytes;
  EXPECT_TRUE(SameBytes(volume.ReadAt(fd, 4 * kMiB, kMiB), std::string(4 * kMiB, '\0')));
  EXPECT_EQ(volume.Info().memory_zone.free_bytes, free_before);
}

TEST(File, SeeksFindDataAndHoles) {
  TestVolume volume({.split = 64 * kKiB});
  const int fd = volume.Open("file");
  volume.WriteAt(fd, std::string(kPage, 'm'), 8 * kMiB);
  volume.WriteAt(fd, std::string(64 * kKiB, 'f'), 32 * kMiB);
  ASSERT_OK(ulibfs_ftruncate(volume, fd, 64 * kMiB));
  EXPECT_EQ(ulibfs_lseek(volume, fd, 5, SEEK_HOLE), 5);
  EXPECT_EQ(ulibfs_lseek(volume, fd, 0, SEEK_DATA), 8 * kMiB);
  EXPECT_LE(ulibfs_lseek(volume, fd, 8 * kMiB, SEEK_HOLE), 10 * kMiB);
  EXPECT_EQ(ulibfs_lseek(volume, fd, 10 * kMiB, SEEK_DATA), 32 * kMiB);
  EXPECT_EQ(ulibfs_lseek(volume, fd, 0, SEEK_CUR), 32 * kMiB);
  EXPECT_ERRNO(ulibfs_lseek(volume, fd, 34 * kMiB, SEEK_DATA), ENXIO);
}

TEST(File, VectorsHaveLinuxsLimits) {
  TestVolume volume;
  const int fd = volume.Open("file");
  char byte = 'v';
  std::vector<iovec> parts(IOV_MAX + 1, {&byte, 1});
  EXPECT_EQ(ulibfs_writev(volume, fd, parts.data(), IOV_MAX), IOV_MAX);
  EXPECT_EQ(ulibfs_writev(volume, fd, parts.data(), 0), 0);
  EXPECT_ERRNO(ulibfs_writev(volume, fd, parts.data(), IOV_MAX + 1), EINVAL);
  EXPECT_ERRNO(ulibfs_readv(volume, fd, parts.data(), -1), EINVAL);
  parts[1].iov_len = SIZE_MAX;
  EXPECT_ERRNO(ulibfs_preadv(volume, fd, parts.data(), 2, 0), EINVAL);
  EXPECT_EQ(volume.ReadFile("file"), std::string(IOV_MAX, 'v'));
}

class SplitRule : public testing::TestWithParam<int> {};

TEST_P(SplitRule, WholeAlignedUnitsGoToFlashAndTheRestToMemory) {
  const int64_t unit = GetParam();
  Random random(unit);
  TestVolume volume({.split = static_cast<uint32_t>(unit)});
  const int fd = volume.Open("file");
  uint64_t to_flash = 0;
  uint64_t to_memory = 0;
  for (int i = 0; i < Scaled(200); ++i) {
    const int64_t offset = random.OneIn(3) ? random.Below(4) * unit : random.Below(4 * unit);
    const int64_t count =
        random.OneIn(3) ? random.Between(1, 2) * unit : random.Between(1, 3 * unit);
    volume.WriteAt(fd, std::string(count, 'x'), offset);
    const int64_t units =
        std::max<int64_t>(0, (offset + count) / unit - (offset + unit - 1) / unit);
    to_flash += units * unit;
    to_memory += count - units * unit;
  }
  volume.Remount();
  EXPECT_EQ(volume.Info().block_path_bytes, to_flash);
  EXPECT_EQ(volume.Info().byte_path_bytes, to_memory);
}

INSTANTIATE_TEST_SUITE_P(Split, SplitRule, testing::Values(4 * kKiB, 16 * kKiB, 64 * kKiB, kMiB),
                         testing::PrintToStringParamName());

TEST(Split, AdaptiveKeepsWhatFitsInMemoryUnlessTheMountSaysOtherwise) {
  TestVolume volume;
  volume.WriteFile("fits", std::string(4 * kMiB, 'x'));
  volume.Remount("split=64K");
  volume.WriteFile("split", std::string(kMiB + 1, 'x'));
  volume.Remount();
  EXPECT_EQ(volume.Info().split, uint32_t{ULIBFS_SPLIT_ADAPTIVE});
  EXPECT_EQ(volume.Info().byte_path_bytes, uint64_t{4 * kMiB + 1});
  EXPECT_EQ(volume.Info().block_path_bytes, uint64_t{kMiB});
}

TEST(Split, TheSeventeenthRangeOverFlashWritesTheBlockBack) {
  TestVolume volume({.split = 64 * kKiB});
  std::string model = Random().Bytes(64 * kKiB);
  volume.WriteFile("file", model);
  for (int range = 1; range <= 17; ++range) {
    EXPECT_EQ(volume.Info().written_back_bytes, 0u) << range;
    volume.WriteAt(volume.Open("file"), "new", range * 1000);
    model.replace(range * 1000, 3, "new");
    volume.Remount();
  }
  EXPECT_GT(volume.Info().written_back_bytes, 0u);
  EXPECT_TRUE(SameBytes(volume.ReadFile("file"), model));
}

TEST(View, PointsIntoTheMemoryZoneAndCopiesFromAnywhereElse) {
  TestVolume volume({.split = 64 * kKiB});
  const std::string bytes = Random().Bytes(64 * kKiB + 3000);
  volume.WriteFile("file", bytes);
  const int fd = volume.Open("file", O_RDONLY);
  std::string scratch(kPage, '?');
  const auto view = [&](int64_t offset) {
    const void* data = nullptr;
    const ssize_t count = ulibfs_pread_view(volume, fd, scratch.data(), kPage, offset, &data);
    return std::string_view(static_cast<const char*>(data), std::max<ssize_t>(count, 0));
  };

  const std::string_view in_memory = view(64 * kKiB + 100);
  EXPECT_EQ(scratch, std::string(kPage, '?'));
  for (int64_t offset : {int64_t{100}, 64 * kKiB - 100}) {
    const std::string_view copied = view(offset);
    EXPECT_EQ(copied.data(), scratch.data());
    EXPECT_TRUE(SameBytes(copied, bytes.substr(offset, kPage)));
  }
  EXPECT_EQ(view(bytes.size()), "");

  // Neither its name nor the other files' need for memory takes a view's bytes away.
  ASSERT_OK(ulibfs_unlink(volume, "file"));
  const int other = volume.Open("other");
  const std::string filler(60 * kKiB, 'o');
  for (int64_t at = 0; at < 36 * kMiB; at += 64 * kKiB) volume.WriteAt(other, filler, at);
  EXPECT_TRUE(SameBytes(in_memory, bytes.substr(64 * kKiB + 100)));
}

}  // namespace
}  // namespace mssdfs
