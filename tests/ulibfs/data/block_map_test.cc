// Where a file's block map lies, and how it is given back.
#include <gtest/gtest.h>

#include "tests/faults/support/image_files.h"
#include "tools/common/engine_internals.h"

namespace mssdfs {
namespace {

InodeHot HotOf(const Mounted& volume, int fd) {
  const EngineInternals mount{volume};
  return Must(mount.files.PeekHot(mount.InodeOf(fd)));
}

// Notes the most memory that comes free between two commits.
class ReleaseMeter final : public Recorder {
 public:
  void Watch(const MemoryZone& memory) { memory_ = &memory, free_ = memory.CountFreeBytes(); }
  uint64_t Stop() { return memory_ = nullptr, most_; }

  void Stored(const std::byte* /*start*/, size_t /*bytes*/) override {}
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site /*site*/) override {}
  void Fenced(Site site) override {
    if (memory_ == nullptr || site != Site::kJournalRetireFence) return;
    const uint64_t before = std::exchange(free_, memory_->CountFreeBytes());
    most_ = std::max(most_, SubtractOrZero(free_, before));
  }

 private:
  const MemoryZone* memory_ = nullptr;
  uint64_t free_ = 0;
  uint64_t most_ = 0;
};

TEST(BlockMap, SmallFilesTakeNoPageForIt) {
  const ImageFiles images(kSyncSplit);
  const Mounted volume(images.Open());
  const Space empty = volume.MeasureSpace();
  for (int file = 0; file < 100; file++)
    volume.WriteFile("/" + std::to_string(file), Pattern('a', kPageBytes), kMiB - kPageBytes);
  EXPECT_LT(empty.free_memory_pages - volume.MeasureSpace().free_memory_pages, 25U);
  EXPECT_TRUE(images.PassesFsck());
  volume.Empty();
  EXPECT_EQ(volume.MeasureSpace().free_flash_pages, empty.free_flash_pages);
  EXPECT_TRUE(images.PassesFsck());
}

TEST(BlockMap, OutgrowsItsRecordWithAllItsEntries) {
  const ImageFiles images(kSyncSplit);
  const Mounted volume(images.Open());
  const int fd = volume.Open("/file");
  std::string model = Pattern('a', kMiB);
  volume.WriteAt(fd, model, 0);
  volume.WriteAt(fd, "newer", kMiB - 100);
  model.replace(kMiB - 100, 5, "newer");
  EXPECT_TRUE(IsSmallMap(HotOf(volume, fd).map));
  volume.WriteAt(fd, Pattern('b', kPageBytes), kMiB);
  EXPECT_TRUE(HotOf(volume, fd).map.exists());
  EXPECT_TRUE(volume.ReadAll(fd) == model + Pattern('b', kPageBytes));
  EXPECT_TRUE(images.PassesFsck());
}

TEST(BlockMap, Format1HasNoRecordsForIt) {
  const ImageFiles images(kStrictFormat1);
  const Mounted volume(images.Open());
  const int fd = volume.Open("/file");
  volume.WriteAt(fd, Pattern('a', 2 * kBlockBytes), 0);
  EXPECT_TRUE(HotOf(volume, fd).map.exists());
}

TEST(BlockMap, AHugeOneIsFreedInSteps) {
  constexpr uint64_t kMapPages = 1200;
  constexpr uint64_t kBytesPerMapPage = kEntriesPerPage * kBlockBytes;
  for (const bool written : {true, false}) {
    SCOPED_TRACE(written ? "truncated, with flash" : "deleted, with none");
    const ImageFiles images(kSyncSplit);
    ReleaseMeter meter;
    const Mounted volume(images.Open(&meter));
    const int fd = volume.Open("/huge");
    const Space empty = volume.MeasureSpace();
    const std::string page = Pattern('a', kPageBytes);
    for (uint64_t at = 0; at < kMapPages * kBytesPerMapPage; at += kBytesPerMapPage) {
      if (written) volume.WriteAt(fd, page, at);
      if (!written) Must(ulibfs_fallocate(volume, fd, 0, at, 1));
    }
    Must(ulibfs_close(volume, fd));
    meter.Watch(EngineInternals{volume}.storage.memory());
    Must(written ? ulibfs_truncate(volume, "/huge", 2 * kBlockBytes)
                 : ulibfs_unlink(volume, "/huge"));
    const uint64_t most = meter.Stop();
    EXPECT_GT(most, 0U);
    EXPECT_LT(most, written ? 24 * kPageBytes : 600 * kPageBytes);
    EXPECT_GE(volume.MeasureSpace().free_memory_pages + 4, empty.free_memory_pages);
    EXPECT_TRUE(images.PassesFsck());
  }
}

}  // namespace
}  // namespace mssdfs
