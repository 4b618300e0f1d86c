// Full zones, and pages that pass from one owner to the next.
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

struct Filling {
  const char* name;
  uint32_t split;
  uint32_t mode;
  int64_t write_bytes;
};

constexpr Filling kFillings[] = {
    {"Adaptive", ULIBFS_SPLIT_ADAPTIVE, ULIBFS_MODE_SYNC, 100'000},
    {"SmallWrites", 64 * kKiB, ULIBFS_MODE_SYNC, 5000},
    {"BothPaths", 64 * kKiB, ULIBFS_MODE_SYNC, 150'000},
    {"Strict", ULIBFS_SPLIT_ADAPTIVE, ULIBFS_MODE_STRICT, 100'000},
};

// Appends until the volume refuses, and returns what it took.
std::string Fill(const Mount& volume, int fd, int64_t write_bytes) {
  Random random(write_bytes);
  std::string accepted;
  for (;;) {
    const std::string bytes = random.Bytes(write_bytes);
    const ssize_t result = ulibfs_pwrite(volume, fd, bytes.data(), write_bytes, accepted.size());
    if (result != write_bytes) {
      EXPECT_ERRNO(result, ENOSPC);
      return accepted;
    }
    accepted += bytes;
  }
}

class Space : public testing::TestWithParam<Filling> {
 protected:
  TestVolume volume_{{16 * kMiB, 8 * kMiB, GetParam().split, GetParam().mode}};
};

TEST_P(Space, AFullVolumeKeepsItsDataAndDeletingFreesIt) {
  for (int round = 0; round < 2; ++round) {
    int fd = volume_.Open("file");
    std::string model = Fill(volume_, fd, GetParam().write_bytes);
    EXPECT_GT(std::ssize(model), 7 * kMiB);
    EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));

    Random random(round);
    for (int i = 0; i < Scaled(100); ++i) {
      const std::string bytes = random.Bytes(random.Skewed(kMiB));
      const int64_t offset = random.Below(model.size() - bytes.size());
      volume_.WriteAt(fd, bytes, offset);
      model.replace(offset, bytes.size(), bytes);
    }
    EXPECT_EQ(volume_.RemountAndCheck(), "");
    EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));

    model.resize(model.size() / 9);
    ASSERT_OK(ulibfs_truncate(volume_, "file", model.size()));
    EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
    ASSERT_OK(ulibfs_unlink(volume_, "file"));
    EXPECT_TRUE(volume_.HasAllItsSpaceBack());
  }
}

TEST(AdaptiveSplit, UsesWhatStatfsCallsAvailable) {
  const TestVolume volume({32 * kMiB, 2 * kMiB});
  Fill(volume, volume.Open("file"), 16 * kPage);
  struct statvfs full = {};
  ASSERT_OK(ulibfs_statvfs(volume, "/", &full));
  EXPECT_LT(full.f_bavail, 64U);
}

TEST_P(Space, AnAppendThatDoesNotFitFailsWhole) {
  volume_.WriteFile("file", "kept");
  const int fd = volume_.Open("file", O_RDWR | O_APPEND);
  const std::string too_much(25 * kMiB, 'x');
  EXPECT_ERRNO(ulibfs_write(volume_, fd, too_much.data(), too_much.size()), ENOSPC);
  EXPECT_ERRNO(ulibfs_fallocate(volume_, fd, 0, 0, too_much.size()), ENOSPC);
  EXPECT_EQ(ulibfs_lseek(volume_, fd, 0, SEEK_CUR), 0);
  EXPECT_EQ(volume_.ReadFile("file"), "kept");
  ASSERT_OK(ulibfs_close(volume_, fd));
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

// In sync mode a write of more than 4 MiB goes in steps, and cannot take back what it overwrote.
TEST_P(Space, ALongOverwriteThatDoesNotFitSaysHowFarItGot) {
  std::string model(kMiB, 'o');
  volume_.WriteFile("file", model);
  const std::string too_much(25 * kMiB, 'x');
  const ssize_t result =
      ulibfs_pwrite(volume_, volume_.Open("file"), too_much.data(), too_much.size(), 100);
  if (GetParam().mode == ULIBFS_MODE_STRICT || result < 0) {
    EXPECT_ERRNO(result, ENOSPC);
  } else {
    model.replace(100, result, too_much, 0, result);
  }
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
}

TEST_P(Space, FallocatedSpaceCanBeWrittenOnAFullVolume) {
  const int fd = volume_.Open("reserved");
  ASSERT_OK(ulibfs_fallocate(volume_, fd, 0, 0, 2 * kMiB));
  Fill(volume_, volume_.Open("filler"), GetParam().write_bytes);
  const std::string bytes = Random().Bytes(2 * kMiB);
  for (int64_t at = 0; at < 2 * kMiB; at += GetParam().write_bytes) {
    volume_.WriteAt(fd, std::string_view(bytes).substr(at, GetParam().write_bytes), at);
  }
  EXPECT_TRUE(SameBytes(volume_.ReadFile("reserved"), bytes));
}

TEST_P(Space, AnUnlinkedFileKeepsItsSpaceUntilItsLastClose) {
  const int fd = volume_.Open("file");
  const int copy = ulibfs_dup(volume_, fd);
  const std::string model = Fill(volume_, fd, GetParam().write_bytes);
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  ASSERT_OK(ulibfs_close(volume_, fd));
  EXPECT_FALSE(volume_.HasAllItsSpaceBack());
  EXPECT_TRUE(SameBytes(volume_.ReadAt(copy, model.size(), 0), model));
  ASSERT_OK(ulibfs_close(volume_, copy));
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

TEST_P(Space, PagesNeverShowAFormerOwnersBytes) {
  const int old_fd = volume_.Open("old");
  Fill(volume_, old_fd, GetParam().write_bytes);
  ASSERT_OK(ulibfs_ftruncate(volume_, old_fd, 0));

  Random random;
  for (int i = 0; i < Scaled(100); ++i) {
    const int fd = volume_.Open("new", O_RDWR | O_CREAT | O_TRUNC);
    std::string model;
    for (int step = 0; step < 6; ++step) {
      const size_t offset = random.Skewed(kMiB);
      const size_t count = random.Skewed(200 * kKiB);
      model.resize(std::max(model.size(), offset + count));
      if (random.OneIn(4)) {
        ASSERT_OK(ulibfs_fallocate(volume_, fd, 0, offset, count));
      } else if (random.OneIn(4)) {
        model.resize(offset);
        ASSERT_OK(ulibfs_ftruncate(volume_, fd, offset));
      } else {
        volume_.WriteAt(fd, std::string(count, 'n'), offset);
        model.replace(offset, count, count, 'n');
      }
    }
    ASSERT_TRUE(SameBytes(volume_.ReadFile("new"), model)) << i;
    ASSERT_OK(ulibfs_close(volume_, fd));
  }
}

INSTANTIATE_TEST_SUITE_P(, Space, testing::ValuesIn(kFillings),
                         [](const auto& test) { return test.param.name; });

// The virtual space has only 30 of the largest partitions.
TEST(Partitions, AFileThatFindsNoneLargeEnoughWritesToFlash) {
  TestVolume volume({.memory_bytes = 16 * kMiB, .block_bytes = 2 * kMiB});
  for (int file = 0; file < 40; file++) {
    const int fd = volume.Open(std::to_string(file));
    for (const char* bytes : {"first", "later"})
      ASSERT_EQ(ulibfs_pwrite(volume, fd, bytes, 5, 100 * kGiB), 5);
    std::string found(5, '\0');
    ASSERT_EQ(ulibfs_pread(volume, fd, found.data(), 5, 100 * kGiB), 5);
    EXPECT_EQ(found, "later");
  }
  EXPECT_GE(volume.Placement().files_on_flash, 10U);
  EXPECT_EQ(volume.RemountAndCheck(), "");
}

TEST(Metadata, FillingTheMemoryZoneWithNamesIsEnospcAndCanBeUndone) {
  TestVolume volume({.memory_bytes = 16 * kMiB, .block_bytes = 2 * kMiB});
  const auto directory = [](int number) { return std::to_string(number); };
  const auto link = [&](int number) { return directory(number) + "/" + std::string(200, 'l'); };
  const std::string target(1000, 't');
  int made = 0;
  int result = 0;
  while ((result = ulibfs_mkdir(volume, directory(made).c_str(), 0755)) == 0 &&
         (result = ulibfs_symlink(volume, target.c_str(), link(made).c_str())) == 0) {
    ++made;
  }
  EXPECT_ERRNO(result, ENOSPC);
  EXPECT_GT(made, 1000);
  EXPECT_EQ(volume.RemountAndCheck(), "");
  for (int i = 0; i < made; ++i) {
    ASSERT_EQ(volume.Stat(link(i)).st_size, std::ssize(target));
    ASSERT_OK(ulibfs_unlink(volume, link(i).c_str()));
  }
  for (const std::string& name : volume.List("/")) ASSERT_OK(ulibfs_rmdir(volume, name.c_str()));
  EXPECT_TRUE(volume.HasAllItsSpaceBack());
}

}  // namespace
}  // namespace mssdfs
