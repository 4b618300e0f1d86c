// Data that outgrows the memory zone.
#include <gmock/gmock.h>

#include <atomic>
#include <csignal>
#include <thread>

#include "tests/support/child.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

constexpr int64_t kZone = 16 * kMiB;
constexpr int64_t kBlock = 64 * kKiB;

int64_t FreeMemory(const Mount& volume) { return volume.Info().memory_zone.free_bytes; }

// Small appends, which a fixed split keeps in memory, until only this much of it is free.
void FillUntil(const Mount& volume, const std::string& path, int64_t free_bytes) {
  const int fd = volume.Open(path);
  for (int64_t at = 0; FreeMemory(volume) > free_bytes; at += 8 * kPage) {
    volume.WriteAt(fd, std::string(8 * kPage, 'f'), at);
  }
  ASSERT_OK(ulibfs_close(volume, fd));
}

class WriteBack : public testing::TestWithParam<int> {
 protected:
  TestVolume volume_{{kZone, 96 * kMiB, kMiB, static_cast<uint32_t>(GetParam())}};
};

TEST_P(WriteBack, TakesSmallWritesOfThreeTimesTheZoneAndKeepsATenthFree) {
  const std::string model = Random().Bytes(3 * kZone);
  const int fd = volume_.Open("file");
  for (size_t at = 0; at < model.size(); at += 10'000) {
    volume_.WriteAt(fd, std::string_view(model).substr(at, 10'000), at);
  }
  ASSERT_OK(ulibfs_quiesce(volume_));
  EXPECT_GE(FreeMemory(volume_), kZone / 10);
  const ulibfs_volume_info info = volume_.Info();
  EXPECT_EQ(info.byte_path_bytes + info.block_path_bytes, model.size());
  EXPECT_GT(info.byte_path_bytes, model.size() / 10 * 9);
  EXPECT_GT(info.written_back_bytes, model.size() / 2);
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
  ASSERT_OK(ulibfs_unlink(volume_, "file"));
  EXPECT_TRUE(volume_.HasAllItsSpaceBack());
}

TEST_P(WriteBack, TakesManySmallFilesAsItDoesALargeOne) {
  constexpr int kFiles = 5000;
  const auto content = [](int number) { return Random(number).Bytes(4200 + number % 3000); };
  for (int i = 0; i < kFiles; ++i) volume_.WriteFile(std::to_string(i), content(i));
  ASSERT_OK(ulibfs_quiesce(volume_));
  EXPECT_GE(FreeMemory(volume_), kZone / 10);
  const ulibfs_placement_info placement = volume_.Placement();
  EXPECT_GT(placement.files_on_flash, kFiles / 2U);
  EXPECT_EQ(placement.files_in_memory + placement.files_on_flash + placement.files_in_both,
            uint64_t{kFiles});
  EXPECT_EQ(volume_.RemountAndCheck(), "");
  for (int i = 0; i < kFiles; ++i) {
    ASSERT_TRUE(SameBytes(volume_.ReadFile(std::to_string(i)), content(i))) << i;
    ASSERT_OK(ulibfs_unlink(volume_, std::to_string(i).c_str()));
  }
  // The root keeps its lines and its index.
  EXPECT_EQ(volume_.Info().block_zone.free_bytes, volume_.Info().block_zone.bytes - kPage);
  EXPECT_GT(FreeMemory(volume_), kZone - 2 * kMiB);
}

TEST_P(WriteBack, TakesTheLargestBlocksFirstAndWhatADeadProcessWrote) {
  constexpr int kBlocks = 100;
  // Strict mode keeps room for the record of an overwrite.
  const int64_t reserve = GetParam() == ULIBFS_MODE_STRICT ? 1280 * kKiB : 0;
  volume_.Unmount();
  EXPECT_EQ(Child([&] {
              const Mount own(volume_.path(), "background=off");
              const int sparse = own.Open("sparse");
              for (int block = 0; block < kBlocks; ++block)
                own.WriteAt(sparse, "older", block * kBlock);
              FillUntil(own, "dense", reserve + kZone / 14);
              raise(SIGKILL);
            }).Wait(),
            128 + SIGKILL);
  volume_.Remount();
  ASSERT_OK(ulibfs_quiesce(volume_));
  EXPECT_GE(FreeMemory(volume_), kZone / 10);
  EXPECT_GT(volume_.Placement(volume_.Open("dense")).flash_bytes, 0U);
  EXPECT_EQ(volume_.Placement(volume_.Open("sparse")).memory_bytes, uint64_t{kBlocks * kPage});
}

TEST_P(WriteBack, MergesRangesAndHappensAtTheSeventeenth) {
  std::string model = Random().Bytes(kMiB);
  const int fd = volume_.Open("file");
  volume_.WriteAt(fd, model, 0);
  const auto write = [&](int64_t offset, int64_t count) {
    model.replace(offset, count, count, 'n');
    volume_.WriteAt(fd, std::string(count, 'n'), offset);
  };
  for (int range = 0; range < 16; ++range) write(range * 1000, 100);
  for (int range = 0; range < 16; ++range) write(range * 1000 + 50, 100);
  EXPECT_EQ(volume_.Info().written_back_bytes, 0U);
  write(30'000, 100);
  EXPECT_EQ(volume_.Info().written_back_bytes, uint64_t{kBlock});
  EXPECT_EQ(volume_.Placement(fd).memory_bytes, uint64_t{kPage});
  EXPECT_TRUE(SameBytes(volume_.ReadFile("file"), model));
}

TEST_P(WriteBack, LeavesAViewedFileUntilItIsClosed) {
  const std::string model = Random().Bytes(512 * kKiB);
  volume_.WriteFile("viewed", model);
  const int fd = volume_.Open("viewed", O_RDONLY);
  char scratch[100];
  const void* view = nullptr;
  ASSERT_EQ(ulibfs_pread_view(volume_, fd, scratch, sizeof(scratch), 300'000, &view), 100);
  ASSERT_NE(view, scratch);
  const int other = volume_.Open("other");
  for (int64_t at = 0; at < 2 * kZone; at += kBlock)
    volume_.WriteAt(other, std::string(kBlock, 'o'), at);
  ASSERT_OK(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  EXPECT_TRUE(SameBytes({static_cast<const char*>(view), 100}, model.substr(300'000, 100)));
  EXPECT_EQ(volume_.Placement(fd).flash_bytes, 0U);
  ASSERT_OK(ulibfs_close(volume_, fd));
  ASSERT_OK(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  EXPECT_EQ(volume_.Placement().memory_bytes, 0U);
}

INSTANTIATE_TEST_SUITE_P(, WriteBack, testing::Values(ULIBFS_MODE_SYNC, ULIBFS_MODE_STRICT),
                         [](const auto& test) { return test.param != 0 ? "Strict" : "Sync"; });

// Returns how many, once a call has failed with ENOSPC.
int MakeLinksUntilFull(const Mount& volume) {
  const std::string target(1000, 't');
  int made = 0;
  while (ulibfs_symlink(volume, target.c_str(), std::to_string(made).c_str()) == 0) ++made;
  EXPECT_EQ(errno, ENOSPC);
  return made;
}

TEST(FullZones, MetadataTakesWhatDataAndReservationsLeaveOfBoth) {
  for (const char* options : {"background=on", "background=off"}) {
    TestVolume volume({kZone, 32 * kMiB});
    volume.Remount(options);
    ASSERT_OK(ulibfs_fallocate(volume, volume.Open("reserved"), 0, 0, 4 * kMiB));
    const std::string model = Random().Bytes(8 * kMiB);
    volume.WriteFile("data", model);
    EXPECT_GT(MakeLinksUntilFull(volume) * kPage, (kZone + 20 * kMiB) / 10 * 8) << options;
    EXPECT_THAT(ulibfs_last_error(), testing::ContainsRegex("zone is full|has filled the memory"));
    EXPECT_TRUE(SameBytes(volume.ReadFile("data"), model));
    ASSERT_OK(ulibfs_truncate(volume, "data", 100));
    ASSERT_OK(ulibfs_unlink(volume, "data"));
    EXPECT_EQ(volume.RemountAndCheck(), "");
  }
}

// With no thread, nothing is written back until the inodes have taken every page that they may.
TEST(FullZones, WriteBackCanStartWhenMetadataHasTakenAllThatIsFree) {
  TestVolume volume({kZone, 32 * kMiB});
  volume.Remount("background=off");
  volume.WriteFile("data", std::string(13 * kMiB, 'd'));
  for (int made = 0; made < 30'000; ++made) {
    ASSERT_OK(ulibfs_mkdir(volume, std::to_string(made).c_str(), 0755));
  }
  EXPECT_GT(volume.Info().written_back_bytes, 0U);
}

TEST(BusyVolume, UnmountDoesNotWaitForAnotherWriterToStop) {
  TestVolume volume(
      {.memory_bytes = kZone, .block_bytes = 96 * kMiB, .split = kMiB, .block_on_disk = true});
  std::atomic<int64_t> written = 0;
  const std::jthread writer([&](const std::stop_token& stop) {
    const int fd = volume.Open("file");
    const std::string bytes(kBlock, 'w');
    while (!stop.stop_requested())
      volume.WriteAt(fd, bytes, written.fetch_add(kBlock) % (4 * kZone));
  });
  while (written < kZone) std::this_thread::yield();
  for (int i = 0; i < 5; ++i)
    EXPECT_THAT(Mount(volume.path()).List("/"), testing::ElementsAre("file"));
}

TEST(FullZones, TheBlockZoneIsBlamedWhenDataHasNowhereToGo) {
  TestVolume volume({kZone, 4 * kMiB});
  const int fd = volume.Open("data", O_RDWR | O_CREAT | O_APPEND);
  const std::string bytes(3000, 'd');
  while (ulibfs_write(volume, fd, bytes.data(), bytes.size()) > 0) continue;
  EXPECT_EQ(errno, ENOSPC);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("the block zone is full"));
  EXPECT_LE(volume.Info().block_zone.free_bytes, uint64_t{2 * kPage});
  MakeLinksUntilFull(volume);
  EXPECT_THAT(ulibfs_last_error(), HasSubstr("the block zone is full"));
  ASSERT_OK(ulibfs_ftruncate(volume, fd, 5000));
  ASSERT_OK(ulibfs_unlink(volume, "data"));
  EXPECT_EQ(volume.RemountAndCheck(), "");
}

TEST(AdaptiveSplit, KeepsWhatFitsInMemoryAndSendsALongStreamToFlash) {
  const TestVolume volume({2 * kZone, 128 * kMiB});
  const int fd = volume.Open("stream");
  const std::string piece = Random().Bytes(kMiB);
  int64_t at = 0;
  for (; at < 24 * kMiB; at += kMiB) volume.WriteAt(fd, piece, at);
  EXPECT_EQ(volume.Placement(fd).flash_bytes, 0U);
  for (; at < 96 * kMiB; at += kMiB) volume.WriteAt(fd, piece, at);
  EXPECT_LT(volume.Info().byte_path_bytes, uint64_t{2 * kZone});
  EXPECT_LT(volume.Info().written_back_bytes, uint64_t{kZone / 2});
}

// RomeFS, table 4.
TEST(FixedSplit, GivesTheBytePathItsShareOfUnalignedWrites) {
  struct Row {
    int64_t least;
    int64_t most;
    int writes;
    double percent;
  };
  const auto around = [](int64_t bytes, int writes, double percent) {
    return Row{bytes - bytes / 10, bytes + bytes / 10, writes, percent};
  };
  const TestVolume volume({64 * kMiB, 64 * kMiB, kBlock});
  const int fd = volume.Open("file");
  const std::string bytes(2 * kMiB, 'x');
  Random random(0, 1);
  for (const Row& row :
       {around(4 * kKiB, 100, 100), around(16 * kKiB, 100, 100), around(kBlock, 3000, 97.0),
        around(256 * kKiB, 400, 24.8), around(kMiB, 100, 6.2), Row{1, kMiB, 600, 12.4}}) {
    const ulibfs_volume_info before = volume.Info();
    for (int i = 0; i < row.writes; ++i) {
      volume.WriteAt(fd, std::string_view(bytes).substr(0, random.Between(row.least, row.most)),
                     random.Below(24 * kMiB));
    }
    const double by_bytes = volume.Info().byte_path_bytes - before.byte_path_bytes;
    const double by_blocks = volume.Info().block_path_bytes - before.block_path_bytes;
    EXPECT_NEAR(100 * by_bytes / (by_bytes + by_blocks), row.percent, 1) << row.most;
  }
}

TEST(Diff, SendsOnlyTheChangedLinesOfWhatWasRead) {
  for (const uint32_t mode : {ULIBFS_MODE_SYNC, ULIBFS_MODE_STRICT}) {
    TestVolume volume({.split = 4 * kKiB, .mode = mode});
    std::string model = Random().Bytes(4 * kBlock);
    const int fd = volume.Open("file");
    volume.WriteAt(fd, model, 0);
    // Returns the bytes that went down each path.
    const auto rewrite = [&](int descriptor, int64_t offset, int64_t count, int lines) {
      for (int line = 0; line < lines; ++line) model[offset + 64 + line * 128] ^= 1;
      const ulibfs_volume_info before = volume.Info();
      volume.WriteAt(descriptor, std::string_view(model).substr(offset, count), offset);
      return std::pair<int64_t, int64_t>(volume.Info().byte_path_bytes - before.byte_path_bytes,
                                         volume.Info().block_path_bytes - before.block_path_bytes);
    };
    EXPECT_THAT(rewrite(fd, 0, kPage, 1), testing::Pair(0, kPage)) << "it has not been read";
    volume.ReadFile("file");
    EXPECT_THAT(rewrite(fd, kPage, kPage, 7), testing::Pair(7 * 64, 0));
    EXPECT_THAT(rewrite(fd, 2 * kPage, kPage, 8), testing::Pair(0, kPage));
    EXPECT_THAT(rewrite(fd, 3 * kPage, kPage, 0), testing::Pair(0, 0));
    EXPECT_THAT(rewrite(fd, kBlock + 10, kBlock, 2), testing::Pair(2 * 64, 0));
    EXPECT_THAT(rewrite(fd, 3 * kBlock, kBlock, 17), testing::Pair(0, kBlock)) << "too many ranges";
    EXPECT_THAT(rewrite(volume.Open("file", O_RDWR | O_DIRECT), 4 * kPage, kPage, 1),
                testing::Pair(0, kPage));
    EXPECT_EQ(volume.RemountAndCheck(), "");
    EXPECT_TRUE(SameBytes(volume.ReadFile("file"), model));
  }
}

TEST(Discard, GivesFreedFlashBackUnlessItIsOff) {
  if (TestDevice() != nullptr) GTEST_SKIP() << "needs image files";
  for (const bool discards : {true, false}) {
    TestVolume volume({.split = kBlock});
    volume.Remount(discards ? nullptr : "discard=off");
    const std::string kept = Random().Bytes(3 * kBlock);
    volume.WriteFile("freed", std::string(16 * kMiB, 'x'));
    volume.WriteFile("kept", kept);
    ASSERT_OK(ulibfs_unlink(volume, "freed"));
    ASSERT_OK(ulibfs_quiesce(volume));
    struct stat image = {};
    ASSERT_EQ(stat((volume.path() + "/block").c_str(), &image), 0);
    EXPECT_EQ(image.st_blocks * 512 < kMiB, discards) << image.st_blocks;
    volume.Remount();
    EXPECT_TRUE(SameBytes(volume.ReadFile("kept"), kept));
  }
}

TEST(MountOptions, BadOnesAreRefusedByName) {
  TestVolume volume;
  for (const auto& [options, words] : {std::pair("cache=lots", "lots"),
                                       {"cache=100000G", "bad cache"},
                                       {"discard=yes", "bad discard"},
                                       {"background=", "bad background"}}) {
    EXPECT_EQ(ulibfs_mount(volume.path().c_str(), options), nullptr);
    EXPECT_EQ(errno, EINVAL);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr(words));
  }
  volume.Remount("cache=1M");
  EXPECT_EQ(volume.Info().cache.bytes, uint64_t{kMiB});
  EXPECT_EQ(Mount(volume.path(), "cache=2M").Info().cache.bytes, uint64_t{kMiB});
}

}  // namespace
}  // namespace mssdfs
