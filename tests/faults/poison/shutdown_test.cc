#include <gtest/gtest.h>

#include "tests/faults/checksums/damaged_volume.h"

namespace mssdfs {
namespace {

uint64_t unsafe_shutdowns;

class UnsafeShutdown : public testing::Test {
 protected:
  UnsafeShutdown() {
    unsafe_shutdowns = 7;
    volume_.Unmount();
    EXPECT_FALSE(IsScrubDue(*Mount(volume_.image())));
  }

  static std::unique_ptr<Mounted> Mount(const Image& image) {
    Device device = image.MakeDevice();
    device.count_unsafe_shutdowns = [](const ZoneFile&) { return std::optional(unsafe_shutdowns); };
    return std::make_unique<Mounted>(std::move(device), Mounted::kSealing);
  }
  static bool IsScrubDue(const Mounted& volume) {
    ulibfs_volume_info info{};
    Must(ulibfs_info(volume, &info));
    return info.scrub_due != 0;
  }
  Image CutPowerWhileMounted() const {
    const std::unique_ptr<Mounted> mounted = Mount(volume_.image());
    return FrozenImage(volume_.image()).Thaw();
  }

  DamagedVolume volume_;
};

TEST_F(UnsafeShutdown, UnderAVolumeInUseMakesAScrubDueUntilThereIsOne) {
  const Image image = CutPowerWhileMounted();
  unsafe_shutdowns++;
  EXPECT_TRUE(IsScrubDue(*Mount(image)));
  EXPECT_TRUE(IsScrubDue(*Mount(image)));
  EXPECT_EQ(ScrubOf(*Mount(image)).verdict, ULIBFS_FSCK_CLEAN);
  EXPECT_FALSE(IsScrubDue(*Mount(image)));
}

TEST_F(UnsafeShutdown, IsNotEveryPowerCut) {
  EXPECT_FALSE(IsScrubDue(*Mount(CutPowerWhileMounted())));
}

TEST_F(UnsafeShutdown, DoesNotConcernAVolumeThatWasUnmounted) {
  unsafe_shutdowns++;
  EXPECT_FALSE(IsScrubDue(*Mount(volume_.image())));
  EXPECT_FALSE(IsScrubDue(*Mount(CutPowerWhileMounted())));
}

}  // namespace

}  // namespace mssdfs
