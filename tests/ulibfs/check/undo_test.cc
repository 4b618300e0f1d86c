#include <gmock/gmock.h>

#include <filesystem>

#include "ppt/ppt_format.h"
#include "tests/ulibfs/check/sample_volume.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;

// A volume that has been damaged in its page table and in an inode.
class Undoing : public testing::Test {
 protected:
  Undoing() {
    volume_.ChangeInode("/other", [](Inode& inode) { inode.hot.data_end = 5; });
    volume_.PutInZone(PPT_BITMAP_PAGE * kPageBytes + 100, uint8_t{1});
    damaged_ = volume_.Fingerprint();
  }

  std::string RepairVolume(const char* undo_path = nullptr) const {
    const SampleVolume::Verdict verdict = volume_.Fsck(ULIBFS_FSCK_REPAIR, undo_path);
    EXPECT_EQ(verdict.status, ULIBFS_FSCK_REPAIRED) << verdict.problems;
    return verdict.undo_path;
  }

  static void ExpectRefusal(const SampleVolume& volume, const std::string& undo, const char* why) {
    const size_t before = volume.Fingerprint();
    EXPECT_EQ(ulibfs_undo_repair(volume.path().c_str(), undo.c_str()), -1);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr(why));
    EXPECT_EQ(volume.Fingerprint(), before);
  }

  const SampleVolume volume_;
  size_t damaged_ = 0;
};

TEST_F(Undoing, RestoresEveryByteEvenAfterTheVolumeWasRead) {
  const std::string undo = RepairVolume();
  EXPECT_EQ(undo, volume_.path() + "/fsck.undo");
  EXPECT_EQ(volume_.ReadTree().at("/other").size(), 5);
  for (int time = 0; time < 2; time++) {
    ASSERT_EQ(ulibfs_undo_repair(volume_.path().c_str(), undo.c_str()), 0) << ulibfs_last_error();
    EXPECT_EQ(volume_.Fingerprint(), damaged_);
  }
  volume_.ChangeInode("/other", [](Inode& inode) { inode.hot.data_end = 20000; });
  EXPECT_EQ(volume_.ReadTree().at("/other").size(), 20000);
}

TEST_F(Undoing, TakesAwayTheSealsThatAMountHasGivenTheRepair) {
  const std::string undo = RepairVolume();
  ASSERT_EQ(ulibfs_unmount(ulibfs_mount(volume_.path().c_str(), nullptr)), 0);
  for (int time = 0; time < 2; time++)
    ASSERT_EQ(ulibfs_undo_repair(volume_.path().c_str(), undo.c_str()), 0) << ulibfs_last_error();
  const SampleVolume::Verdict verdict = volume_.Fsck(0);
  EXPECT_EQ(verdict.status, ULIBFS_FSCK_PROBLEMS_LEFT);
  EXPECT_THAT(verdict.problems, testing::Not(HasSubstr("seal")));
}

TEST_F(Undoing, KeepsAnEarlierUndoFile) {
  const std::string first = RepairVolume();
  ASSERT_EQ(ulibfs_undo_repair(volume_.path().c_str(), first.c_str()), 0) << ulibfs_last_error();
  EXPECT_EQ(RepairVolume(first.c_str()), first + ".1");
}

TEST_F(Undoing, RefusesAVolumeThatHasChanged) {
  const std::string undo = RepairVolume();
  ulibfs_volume* mounted = ulibfs_mount(volume_.path().c_str(), nullptr);
  ExpectRefusal(volume_, undo, "in use");
  // It changes only a page that the repair changed too.
  ASSERT_EQ(ulibfs_chmod(mounted, "/other", 0600), 0);
  ulibfs_unmount(mounted);
  ExpectRefusal(volume_, undo, "has changed since the repair");
}

TEST_F(Undoing, RefusesAnotherVolumeAndABadFile) {
  const std::string undo = RepairVolume();
  ExpectRefusal(SampleVolume(), undo, "of another volume");
  ExpectRefusal(volume_, volume_.block_path(), "not an undo file");
  ExpectRefusal(volume_, undo + ".none", "No such file");
  SampleVolume::Overwrite(undo, 2 * kPageBytes, "junk", 4);
  ExpectRefusal(volume_, undo, "incomplete or damaged");
  std::filesystem::resize_file(undo, kPageBytes);
  ExpectRefusal(volume_, undo, "incomplete or damaged");
}

TEST_F(Undoing, WithNowhereForTheUndoFileNothingIsRepaired) {
  const std::string nowhere = volume_.path() + "/none/undo";
  const SampleVolume::Verdict verdict = volume_.Fsck(ULIBFS_FSCK_REPAIR, nowhere.c_str());
  EXPECT_EQ(verdict.status, ULIBFS_FSCK_PROBLEMS_LEFT);
  EXPECT_THAT(verdict.problems, HasSubstr("--no-undo"));
  EXPECT_EQ(volume_.Fingerprint(), damaged_);
}

}  // namespace
}  // namespace mssdfs
