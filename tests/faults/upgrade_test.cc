// `mssdfs upgrade` keeps everything, or refuses and changes nothing. The crash explorer cuts it.
#include <gmock/gmock.h>

#include "tests/faults/support/image_files.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

class Upgrade : public testing::Test {
 protected:
  Upgrade() {
    const Mounted volume(images_.path());
    Must(ulibfs_mkdir(volume, "/folder", 0755));
    volume.WriteFile("/folder/small", "small");
    volume.WriteFile("/both-zones", Pattern('b', 300'000), 100);
    Must(ulibfs_symlink(volume, "folder/small", "/link"));
  }

  uint32_t Version() const {
    ulibfs_volume_info info{};
    Must(ulibfs_info(Mounted(images_.path()), &info));
    return info.format_version;
  }
  Tree ReadTree() const { return Mounted(images_.path()).ReadTree(); }

  void ExpectRefusal(int error, const char* cause) const {
    EXPECT_EQ(ulibfs_upgrade(images_.path().c_str()), -1);
    EXPECT_EQ(errno, error);
    EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr(cause));
    EXPECT_EQ(Version(), 1U);
  }

  const ImageFiles images_{kStrictFormat1};
};

TEST_F(Upgrade, KeepsEveryFileAndMayBeRepeated) {
  {
    // Their slabs fall on two groups.
    const Mounted volume(images_.path());
    for (int i = 0; i < 5000; i++) volume.WriteFile("/folder/" + std::to_string(i), "");
  }
  const Tree before = ReadTree();
  ASSERT_EQ(Version(), 1U);
  ASSERT_EQ(ulibfs_upgrade(images_.path().c_str()), 1);
  EXPECT_EQ(ulibfs_upgrade(images_.path().c_str()), 0);
  EXPECT_EQ(Version(), 2U);
  EXPECT_TRUE(images_.PassesFsck());
  EXPECT_TRUE(SameTree(ReadTree(), before));

  const Mounted volume(images_.path());
  volume.WriteFile("/folder/small", Pattern('g', 50'000));
  volume.Empty();
  EXPECT_EQ(volume.MeasureSpace().inodes, 1U);
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_F(Upgrade, ComesBeforeGrowing) {
  for (const uint64_t memory_zone_bytes : {uint64_t{0}, 32 * kMiB}) {
    const ulibfs_grow_options options{memory_zone_bytes, 32 * kMiB, 0, {}};
    EXPECT_EQ(ulibfs_grow(images_.path().c_str(), &options), -1);
    EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("run `mssdfs upgrade`"));
  }
  EXPECT_EQ(Version(), 1U);
}

TEST_F(Upgrade, FindsRoomInAFullVolumeThatGrowsInTheSameStep) {
  Mounted(images_.path()).Fill();
  const Tree before = ReadTree();
  const ulibfs_grow_options options{18 * kMiB, 20 * kMiB, ULIBFS_GROW_UPGRADE, {}};
  ASSERT_EQ(ulibfs_grow(images_.path().c_str(), &options), 1) << ulibfs_last_error();
  EXPECT_EQ(ulibfs_grow(images_.path().c_str(), &options), 0);
  EXPECT_EQ(Version(), 2U);
  EXPECT_EQ(ulibfs_fsck(images_.path().c_str(), 0, nullptr, nullptr), ULIBFS_FSCK_CLEAN);
  EXPECT_TRUE(SameTree(ReadTree(), before));
}

TEST_F(Upgrade, RefusesAVolumeInUse) {
  const Mounted volume(images_.path());
  ExpectRefusal(EBUSY, "in use");
}

TEST_F(Upgrade, RefusesAFullVolumeUntilItHasRoom) {
  Mounted(images_.path()).Fill();
  ExpectRefusal(ENOSPC, "of free memory");
  EXPECT_TRUE(images_.PassesFsck());
  Mounted(images_.path()).Empty();
  EXPECT_EQ(ulibfs_upgrade(images_.path().c_str()), 1);
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_F(Upgrade, RefusesWhileAFileLiesInTheGroupsSpaces) {
  std::string last;
  {
    const Mounted volume(images_.path());
    // The metadata and the small files have the first two of the 32 largest partitions.
    for (int i = 0; i < 30; i++) volume.WriteFile(last = "/" + std::to_string(i), "x", 100 * kGiB);
  }
  ExpectRefusal(ENOSPC, "virtual space");
  Must(ulibfs_unlink(Mounted(images_.path()), last.c_str()));
  EXPECT_EQ(ulibfs_upgrade(images_.path().c_str()), 1);
  EXPECT_TRUE(images_.PassesFsck());
}

TEST_F(Upgrade, RefusesADamagedVolume) {
  {
    const Device device = images_.Open();
    Must(device.memory->Open());
    Must(device.memory->Locate<FlashHeader>(kFlashHeaderAddress))->free_pages--;
  }
  ExpectRefusal(EUCLEAN, "fsck --repair");
}

}  // namespace
}  // namespace mssdfs
