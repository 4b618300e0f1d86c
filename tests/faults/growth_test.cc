// `mssdfs grow` beside other mounts, kills and damage. The crash explorer cuts its power.
#include <gmock/gmock.h>

#include <csignal>

#include "tests/faults/support/fuse.h"
#include "tests/faults/support/image_files.h"
#include "tests/faults/support/tapped_block_zone.h"
#include "tests/support/child.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

class Growth : public testing::Test {
 protected:
  static uint64_t BlockZoneBytes(const Mounted& volume) {
    ulibfs_volume_info info{};
    Must(ulibfs_info(volume, &info));
    return info.block_zone.bytes;
  }

  int Grow(uint64_t memory_zone_bytes, uint64_t block_zone_bytes) const {
    ulibfs_grow_options options{};
    options.memory_zone_bytes = memory_zone_bytes;
    options.block_zone_bytes = block_zone_bytes;
    return ulibfs_grow(images_.path().c_str(), &options);
  }

  // It mounts the volume with the fuse, and lights that for the growth alone.
  void GrowWithFuse(uint64_t block_zone_bytes, int fatal_step) {
    Device device = images_.Open(&fuse_);
    const auto tap = [this] { return fuse_.Step(), Status(); };
    device.block = std::make_unique<TappedBlockZone>(std::move(device.block), tap,
                                                     TappedBlockZone::Pages::kLabelToo);
    const Mounted volume(std::move(device));
    if (fatal_step != 0) fuse_.Light(fatal_step);
    Must(Engine::Of(volume).Call(request::Grow{0, block_zone_bytes}));
    fuse_.Light(-1);
  }

  int Fsck(unsigned flags = 0) const {
    return ulibfs_fsck(images_.path().c_str(), flags | ULIBFS_FSCK_NO_UNDO, nullptr, nullptr);
  }

  const ImageFiles images_{kSyncSplit};
  Fuse fuse_;
};

TEST_F(Growth, GivesAnotherProcessFlashThatAThirdCanRead) {
  const Mounted reader(images_.path());
  const std::string content = Pattern('a', 36 * kMiB);
  Channel mounted;
  Channel grown;
  Child writer([&] {
    const Mounted volume(images_.path());
    mounted.Send();
    grown.Receive();
    volume.WriteFile("/large", content);
  });
  mounted.Receive();
  // Past what the packed bitmap covers.
  EXPECT_EQ(Grow(16 * kMiB, 200 * kMiB), 1);
  grown.Send();
  ASSERT_EQ(writer.Wait(), 0);
  EXPECT_EQ(BlockZoneBytes(reader), 200 * kMiB);
  EXPECT_TRUE(reader.ReadFile("/large") == content);
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_F(Growth, LeavesAWriterThePagesThatItHoldsRoundTheOldEnd) {
  const Mounted volume(images_.Open());
  Storage& storage = EngineInternals(volume).storage;
  const auto hold = [&](uint32_t pages, std::vector<FlashExtent>& extents) {
    return storage.Transact([&](Transaction& transaction) {
      return storage.flash().HoldPages(transaction, ClientId{1}, pages, 0, extents);
    });
  };
  std::vector<FlashExtent> held;
  Must(hold(3500, held))->LetGo();
  FlashHold* const wrapped = Must(hold(1000, held));
  ASSERT_LT(held.back().first, held.front().first);
  ASSERT_EQ(Grow(0, 32 * kMiB), 1);

  std::vector<FlashExtent> other;
  for (int round = 0; round < 20; round++) {
    Must(hold(500, other))->LetGo();
    for (const FlashExtent extent : other)
      EXPECT_GE(Raw(extent.first), Raw(held.back().first) + held.back().pages);
  }
  wrapped->LetGo();
}

TEST_F(Growth, IsWholeOrAbsentForASurvivorWhereverItIsKilled) {
  const Mounted survivor(images_.path());
  survivor.WriteFile("/file", Pattern('a', 100'000));
  int finished = 0;
  int absent = 0;
  for (int step = 1;; step++) {
    SCOPED_TRACE(step);
    const uint64_t before = BlockZoneBytes(survivor);
    const uint64_t free_before = survivor.MeasureSpace().free_flash_pages;
    const int status = Child([&] { GrowWithFuse(before + 3 * kMiB, step); }).Wait();
    const uint64_t gain = BlockZoneBytes(survivor) - before;
    ASSERT_THAT(gain, testing::AnyOf(0, 3 * kMiB));
    ASSERT_EQ(survivor.MeasureSpace().free_flash_pages, free_before + gain / kPageBytes);
    ASSERT_TRUE(images_.PassesFsck());
    // A label that the survivor had missed would show here.
    ASSERT_EQ(Grow(0, before + gain), 0);
    if (status == 0) break;
    ASSERT_EQ(status, 128 + SIGKILL);
    (gain == 0 ? absent : finished)++;
  }
  EXPECT_GT(finished, 0);
  EXPECT_GT(absent, 0);
  EXPECT_TRUE(survivor.ReadFile("/file") == Pattern('a', 100'000));
}

TEST_F(Growth, RefusesASecondGrower) {
  const Mounted survivor(images_.path());
  fuse_.StopAt(Site::kJournalApplyFence);
  Child first([&] { GrowWithFuse(20 * kMiB, 0); });
  siginfo_t stopped{};
  ASSERT_EQ(waitid(P_PID, first.pid(), &stopped, WSTOPPED | WEXITED | WNOWAIT), 0);
  EXPECT_EQ(Grow(0, 24 * kMiB), -1);
  EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("another process is growing"));
  kill(first.pid(), SIGCONT);
  EXPECT_EQ(first.Wait(), 0);
  EXPECT_EQ(BlockZoneBytes(survivor), 20 * kMiB);
}

TEST_F(Growth, GivesAFullVolumeRoomInBothZones) {
  Mounted(images_.path()).Fill();
  const Space full = Mounted(images_.path()).MeasureSpace();
  ASSERT_EQ(Grow(20 * kMiB, 20 * kMiB), 1);
  {
    const Mounted volume(images_.path());
    EXPECT_EQ(volume.MeasureSpace().inodes, full.inodes);
    EXPECT_GT(volume.MeasureSpace().free_memory_pages, full.free_memory_pages + 1000);
    volume.WriteFile("/more", Pattern('m', 3 * kMiB));
  }
  EXPECT_EQ(Fsck(), ULIBFS_FSCK_CLEAN);
}

TEST_F(Growth, LeavesAVolumeThatFsckCanRepair) {
  ASSERT_EQ(Grow(20 * kMiB, 20 * kMiB), 1);
  const std::string content = Pattern('a', 17 * kMiB);
  Mounted(ulibfs_mount(images_.path().c_str(), "split=adaptive")).WriteFile("/file", content);
  const auto word_at = [](Device& device, uint64_t offset) {
    return reinterpret_cast<uint64_t*>(&Must(device.memory->WritableMedia())[offset]);
  };
  const std::vector<std::function<void(Device&)>> damages = {
      [&](Device& device) { *word_at(device, offsetof(ppt_geometry, magic)) = 0; },
      [&](Device& device) { *word_at(device, offsetof(ppt_geometry, growth)) = 0; },
      [&](Device& device) { *word_at(device, 20 * kMiB - kPageBytes) = 0; },
      [&](Device& device) { *word_at(device, PPT_ROOT_PAGE * kPageBytes) = 0; },
      // This one looks like a growth that was cut short.
      [](Device& device) {
        Must(device.memory->Locate<Superblock>(kSuperblockAddress))->block_zone_bytes = 16 * kMiB;
      }};
  for (size_t i = 0; i < damages.size(); i++) {
    SCOPED_TRACE(i);
    {
      Device device = Must(OpenDevice(images_.path(), ZoneFile::Access::kExclusive));
      Must(device.memory->Open());
      damages[i](device);
    }
    ASSERT_EQ(Fsck(ULIBFS_FSCK_REPAIR), ULIBFS_FSCK_REPAIRED) << ulibfs_last_error();
  }
  EXPECT_TRUE(Mounted(images_.path()).ReadFile("/file") == content);
}

}  // namespace
}  // namespace mssdfs
