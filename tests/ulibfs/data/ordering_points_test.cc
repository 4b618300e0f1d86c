// How many fences common calls take, since on a disk each is a flush of the device.
#include <fstream>

#include "tests/faults/support/image_files.h"
#include "tests/support/scratch.h"

namespace mssdfs {
namespace {

class FenceCounter final : public Recorder {
 public:
  int CountOf(const std::function<void()>& work) {
    fences_ = 0;
    work();
    return fences_;
  }

  void Stored(const std::byte* /*start*/, size_t /*bytes*/) override {}
  void Flushed(const std::byte* /*start*/, size_t /*bytes*/, Site /*site*/) override {}
  // Where a fence is an msync, this one is put off.
  void Fenced(Site site) override { fences_ += site != Site::kJournalRetireFence ? 1 : 0; }

 private:
  int fences_ = 0;
};

TEST(OrderingPoints, AFileThatIsWrittenOnceTakesEightFromItsCreationToItsClose) {
  FenceCounter counter;
  const ImageFiles images(kSyncAdaptive);
  const Mounted volume(images.Open(&counter));
  const std::string bytes = Pattern('a', 10'000);
  volume.WriteFile("/first", bytes);
  EXPECT_EQ(counter.CountOf([&] { volume.WriteFile("/second", bytes); }), 8);
  EXPECT_TRUE(volume.ReadFile("/second") == bytes);
  EXPECT_TRUE(images.PassesFsck());
}

TEST(OrderingPoints, AnOverwriteOnFlashLeavesNothingForItsClose) {
  FenceCounter counter;
  const ImageFiles images(kSyncSplit);
  const Mounted volume(images.Open(&counter));
  volume.WriteFile("/file", Pattern('a', 8 * kPageBytes));
  const int fd = volume.Open("/file");
  EXPECT_EQ(counter.CountOf([&] { volume.WriteAt(fd, Pattern('b', 8 * kPageBytes), 0); }), 3);
  EXPECT_EQ(counter.CountOf([&] { Must(ulibfs_close(volume, fd)); }), 0);
  EXPECT_TRUE(images.PassesFsck());
}

// The kernel counts a folio whole when it becomes dirty.
std::optional<uint64_t> DirtiedBytes() {
  std::ifstream counts("/proc/self/io");
  uint64_t count = 0;
  for (std::string name; counts >> name >> count;) {
    if (name == "write_bytes:") return count;
  }
  return std::nullopt;
}

TEST(OrderingPoints, OnADiskEachWritesOnlyAFewPages) {
  constexpr int kFiles = 200;
  const ScratchDirectory directory;
  ulibfs_mkfs_options options{};
  options.memory_zone_bytes = 64 * kMiB;
  options.block_zone_bytes = kMiB;
  Must(ulibfs_mkfs(directory.path().c_str(), &options));
  const Mounted volume(directory.path());
  ulibfs_volume_info info{};
  Must(ulibfs_info(volume, &info));
  if (std::string_view(info.durability) != "page" || !DirtiedBytes())
    GTEST_SKIP() << "needs TMPDIR on a disk, and the kernel's accounting of I/O";
  const uint64_t before = *DirtiedBytes();
  for (int file = 0; file < kFiles; file++)
    volume.WriteFile("/" + std::to_string(file), Pattern('a', 16'000));
  EXPECT_LT((*DirtiedBytes() - before) / kFiles, 40 * kPageBytes);
}

}  // namespace
}  // namespace mssdfs
