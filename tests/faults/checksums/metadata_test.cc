// Damage to sealed and to evicted metadata.
#include <gmock/gmock.h>

#include "tests/faults/checksums/damaged_volume.h"
#include "tests/faults/damage/data_loss.h"
#include "tests/faults/support/image_files.h"

namespace mssdfs {
namespace {

using testing::Contains;
using testing::IsEmpty;

class DamagedMetadata : public testing::Test {
 protected:
  DamagedMetadata() {
    Must(ulibfs_mkdir(volume_, "/d", 0755));
    for (int i = 0; i < 80; i++)
      volume_->WriteFile(fmt::format("/d/{}", i), Pattern(static_cast<char>(i + 1), 5000));
    Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
    tree_ = volume_->ReadTree();
    volume_.Remount();
  }

  static void Destroy(std::byte* place) {
    std::memset(place - reinterpret_cast<uintptr_t>(place) % kPageBytes, 0x5a, kPageBytes);
  }

  void Evict() {
    volume_->EvictMetadata();
    volume_.Remount();
  }

  VirtualAddress InodeAt(const char* path) const { return InodeAddress(volume_.InodeOf(path)); }

  void ExpectScrubToMendIt() {
    const Scrubbed scrubbed = ScrubOf(volume_);
    EXPECT_EQ(scrubbed.verdict, ULIBFS_FSCK_REPAIRED);
    EXPECT_THAT(scrubbed.damage, IsEmpty());
    EXPECT_EQ(ScrubOf(volume_).verdict, ULIBFS_FSCK_CLEAN);
    EXPECT_TRUE(SameTree(volume_->ReadTree(), tree_));
    volume_.Unmount();
    EXPECT_FALSE(Must(RepairImage(volume_.image())).mended);
  }

  DamagedVolume volume_;
  Tree tree_;
};

TEST_F(DamagedMetadata, AFlippedSizeIsMendedByTheFirstReaderAndReportedByScrub) {
  std::byte* const size = volume_.Metadata(InodeAt("/d/40") + offsetof(InodeHot, data_end));
  volume_.Remount();
  FlipBit(size);
  EXPECT_TRUE(SameTree(volume_->ReadTree(), tree_));
  ExpectScrubToMendIt();
}

TEST_F(DamagedMetadata, AFlippedSizeIsFoundAndMendedByFsck) {
  std::byte* const size = volume_.Metadata(InodeAt("/d/40") + offsetof(InodeHot, data_end));
  volume_.Unmount();
  FlipBit(size);
  const Repaired repaired = Must(RepairImage(volume_.image()));
  EXPECT_TRUE(repaired.mended);
  EXPECT_THAT(repaired.losses, IsEmpty());
  volume_.Remount();
  EXPECT_TRUE(SameTree(volume_->ReadTree(), tree_));
}

TEST_F(DamagedMetadata, TwoLinesAreEioUntilFsckWhichNamesTheirPagesFiles) {
  std::byte* const inode = volume_.Metadata(InodeAt("/d/40"));
  const InodeNumber number = volume_.InodeOf("/d/40");
  volume_.Remount();
  FlipBit(inode + offsetof(InodeHot, modified));
  FlipBit(inode + offsetof(Inode, cold) + offsetof(InodeCold, accessed) + 1);
  struct stat status = {};
  EXPECT_TRUE(
      IsEio(ulibfs_stat(volume_, "/d/40", &status), "/d/40: a page of metadata is damaged"));
  EXPECT_TRUE(volume_->ReadFile("/d/0") == tree_["/d/0"].content);
  EXPECT_THAT(ScrubOf(volume_).damage, Contains("/d/40 0+0"));
  volume_.Unmount();
  EXPECT_THAT(Must(RepairImage(volume_.image())).losses,
              Contains(testing::Field(&Loss::inode, number)));
  volume_.Remount();
  EXPECT_TRUE(SameTree(volume_->ReadTree(), tree_));
}

TEST_F(DamagedMetadata, APageIsMendedFromASnapshot) {
  Must(ulibfs_snapshot_create(volume_, "s"));
  volume_.Remount();
  Destroy(volume_.Metadata(InodeAt("/d/40")));
  ExpectScrubToMendIt();
}

TEST_F(DamagedMetadata, OneBitOfACopyOnFlashIsCorrected) {
  const VirtualAddress inode = InodeAt("/d/40");
  Evict();
  FlipBit(volume_.Metadata(inode));
  ExpectScrubToMendIt();
}

TEST_F(DamagedMetadata, ACopyOnFlashIsNotNeededWhileItsPageIsInMemory) {
  const VirtualAddress inode = InodeAt("/d/40");
  Evict();
  std::byte* const copy = volume_.Metadata(inode);
  // The present time may be what the file has already.
  const std::array<timespec, 2> times{{{1, 0}, {2, 0}}};
  Must(ulibfs_utimensat(volume_, AT_FDCWD, "/d/40", times.data(), 0));
  ASSERT_NE(volume_.Metadata(inode), copy);
  Destroy(copy);
  volume_.Remount();
  ExpectScrubToMendIt();
}

TEST_F(DamagedMetadata, ScrubNamesTheFilesWhoseMapsALostPageOfRecordsHeld) {
  volume_->WriteFile("/large", Pattern('l', 3 * kBlockBytes));
  Must(ulibfs_write_back(volume_, ULIBFS_ALL_FILES));
  Evict();
  for (VirtualRange rest{kRecordTableAddress, kGiB}; true;) {
    const VirtualRange stored = Must(volume_.storage().memory().NextStored(rest));
    if (stored.bytes == 0) break;
    Destroy(volume_.Metadata(stored.start));
    rest = {stored.start + kPageBytes,
            kGiB - (Raw(stored.start) + kPageBytes - Raw(kRecordTableAddress))};
  }
  EXPECT_THAT(ScrubOf(volume_).damage, Contains("/large 0+0"));
}

TEST(DamagedLabel, IsRestoredAfterItsFirstLineOrWithForceAfterAllOfIt) {
  for (const uint64_t bytes : {kLineBytes, kPageBytes}) {
    const ImageFiles files(kSyncAdaptive);
    const std::string content = Pattern('a', 2 * kBlockBytes);
    {
      const Mounted volume(files.path());
      volume.WriteFile("/file", content);
      Must(ulibfs_write_back(volume, ULIBFS_ALL_FILES));
    }
    const UniqueFd block(open(files.block_path().c_str(), O_WRONLY | O_CLOEXEC));
    ASSERT_EQ(pwrite(block.get(), Pattern('x', bytes).data(), bytes, 0),
              static_cast<ssize_t>(bytes));
    ulibfs_fsck_options options{};
    options.flags = ULIBFS_FSCK_REPAIR;
    if (bytes == kPageBytes) {
      EXPECT_EQ(ulibfs_fsck_with(files.path().c_str(), &options), -1);
      options.flags |= ULIBFS_FSCK_FORCE;
    }
    ASSERT_EQ(ulibfs_fsck_with(files.path().c_str(), &options), ULIBFS_FSCK_REPAIRED)
        << ulibfs_last_error();
    EXPECT_TRUE(Mounted(files.path()).ReadFile("/file") == content);
  }
}

TEST_F(DamagedMetadata, APageOfTheEvictionMapHasASecondCopy) {
  const VirtualAddress entry = EvictionEntryAddress(InodeAt("/d/40"));
  Evict();
  ASSERT_EQ(Must(volume_.storage().memory().Translate(entry)).data, nullptr);
  Destroy(volume_.Metadata(entry));
  volume_.Remount();
  ExpectScrubToMendIt();
}

TEST_F(DamagedMetadata, LostChecksumsCostNoDataAndAreMadeAnew) {
  for (const bool evicted : {false, true}) {
    if (evicted) Evict();
    Destroy(volume_.Metadata(kFlashChecksumsAddress));
    volume_.Remount();
    EXPECT_TRUE(SameTree(volume_->ReadTree(), tree_));
    EXPECT_EQ(ScrubOf(volume_).verdict, ULIBFS_FSCK_REPAIRED);
    std::byte* const data = volume_.Data("/d/7", 0);
    FlipBit(data);
    EXPECT_THAT(ScrubOf(volume_).damage, testing::ElementsAre("/d/7 0+4096"));
    FlipBit(data);
  }
}

TEST_F(DamagedMetadata, FsckDropsChecksumsThatAreDamaged) {
  std::byte* const checksums = volume_.Metadata(kFlashChecksumsAddress);
  volume_.Unmount();
  Destroy(checksums);
  EXPECT_TRUE(Must(RepairImage(volume_.image())).mended);
  volume_.Remount();
  EXPECT_TRUE(SameTree(volume_->ReadTree(), tree_));
}

TEST(UpgradedVolume, HasChecksumsForWhatWasThereBefore) {
  const ImageFiles files(kStrictFormat1);
  const std::string content = Pattern('a', 2 * kBlockBytes);
  {
    const Mounted volume(files.path());
    volume.WriteFile("/file", content);
    EXPECT_EQ(ulibfs_scrub(volume, nullptr, nullptr), -1);
    EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("mssdfs upgrade"));
  }
  ASSERT_EQ(ulibfs_upgrade(files.path().c_str()), 1) << ulibfs_last_error();
  const Mounted volume(files.Open());
  const int fd = volume.Open("/file");
  const EngineInternals engine(volume);
  const FlashPage page =
      Must(engine.files.ExtentsOf(Must(engine.files.PeekHot(engine.InodeOf(fd)))).Load(1)).page(0);
  const UniqueFd block(open(files.block_path().c_str(), O_WRONLY | O_CLOEXEC));
  ASSERT_EQ(pwrite(block.get(), "!", 1, Raw(page) * kPageBytes), 1);
  EXPECT_THAT(ScrubOf(volume).damage, testing::ElementsAre("/file 65536+4096"));
}

}  // namespace

}  // namespace mssdfs
