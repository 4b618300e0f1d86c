// Repair saves what it can, harms no healthy file, and says what it costs.
#include <gmock/gmock.h>

#include "ppt/ppt.h"
#include "tests/support/acls.h"
#include "tests/ulibfs/check/sample_volume.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/format/xattr.h"
#include "ulibfs/ulibfs.hpp"

namespace mssdfs {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class Repairing : public testing::Test {
 protected:
  Repairing() { volume_.ForgetTableLog(); }

  uint64_t Entry(VirtualAddress address, int level = 0) const {
    return volume_.GetInZone<uint64_t>(volume_.EntryOffset(address, level));
  }
  void SetEntry(VirtualAddress address, int level, uint64_t value) const {
    volume_.PutInZone(volume_.EntryOffset(address, level), value);
  }
  void WipeTableBelow(VirtualAddress address, int level) const {
    volume_.PutInZone(AlignDown(Entry(address, level), kPageBytes), std::array<uint64_t, 512>{});
  }

  // Returns the losses.
  std::vector<std::string> RepairAndExpectWhole(const std::vector<std::string>& but = {}) const {
    const SampleVolume::Verdict verdict = volume_.Fsck(ULIBFS_FSCK_REPAIR | ULIBFS_FSCK_NO_UNDO);
    EXPECT_EQ(verdict.status, ULIBFS_FSCK_REPAIRED) << verdict.problems;
    SampleVolume::Tree found = volume_.ReadTree();
    for (const auto& [file, content] : written_) {
      if (std::count(but.begin(), but.end(), file) != 0) continue;
      EXPECT_TRUE(found.contains(file) && found[file] == content) << file << "\n"
                                                                  << verdict.problems;
    }
    return verdict.losses;
  }

  const SampleVolume volume_;
  const SampleVolume::Tree written_ = volume_.ReadTree();
};

TEST_F(Repairing, OneByteOfTheRootTableCostsNothing) {
  volume_.PutInZone(PPT_ROOT_PAGE * kPageBytes + 7, uint8_t{1});
  EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
}

TEST_F(Repairing, AnEntryThatIsGoneIsFoundAgainAtEveryLevel) {
  for (const VirtualAddress address : {kSuperblockAddress, kInodeTableAddress, kRecordTableAddress,
                                       volume_.StartOf(""), volume_.StartOf("/other")}) {
    for (int level = 0; level <= PPT_TOP_LEVEL; level++) {
      SCOPED_TRACE(testing::Message() << std::hex << Raw(address) << " at level " << level);
      volume_.ForgetTableLog();
      SetEntry(address, level, 0);
      EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
    }
  }
}

TEST_F(Repairing, TheTablesBelowADestroyedTableAreFound) {
  for (const int level : {3, 2}) {
    WipeTableBelow(volume_.StartOf("/other"), level);
    EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
    volume_.ForgetTableLog();
  }
  volume_.PutInZone(PPT_ROOT_PAGE * kPageBytes, std::array<uint64_t, 512>{});
  EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
}

// In both orders, since the first entry that a walk meets may be either.
TEST_F(Repairing, AnEntryThatNamesAnothersPageOrTableHarmsNeither) {
  const VirtualAddress small = volume_.StartOf("/small") + kPageBytes;
  const VirtualAddress other = volume_.StartOf("/other") + kPageBytes;
  const VirtualAddress sparse = volume_.StartOf("/sparse") + 3 * kMiB;
  for (const auto& [a, a_level, b, b_level] :
       {std::tuple(small, 0, other, 0), std::tuple(other, 0, kInodeTableAddress, 0),
        std::tuple(other, 1, sparse, 1), std::tuple(other, 0, kSuperblockAddress, 2),
        std::tuple(other, 3, other, 1)}) {
    for (const bool swapped : {false, true}) {
      SCOPED_TRACE(testing::Message() << std::hex << Raw(a) << " and " << Raw(b) << swapped);
      volume_.ForgetTableLog();
      if (swapped) SetEntry(b, b_level, Entry(a, a_level));
      if (!swapped) SetEntry(a, a_level, Entry(b, b_level));
      EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
    }
  }
}

TEST_F(Repairing, AMadeUpReleaseIsNotCarriedOut) {
  const uint64_t first = Raw(volume_.StartOf("")) / kPageBytes;
  volume_.PutInZone(offsetof(struct ppt_header, task),
                    ppt_task{PPT_TASK_RELEASE, first, first, 4096, 0, PPT_NO_FLAG, {}});
  EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
}

// /mixed has the lower number, so it is met first.
TEST_F(Repairing, ABlockThatNamesAnothersFlashGetsItsOwnBack) {
  const auto entry = volume_.Get<BlockEntry>(EntryAddress(volume_.InodeOf("/flash").hot, 1));
  volume_.ChangeInode("/mixed", [&](Inode& inode) { inode.hot.first_block = entry; });
  EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
}

TEST_F(Repairing, AFileThatHasLostItsSmallMapGetsItBack) {
  const Partition others = volume_.InodeOf("/mixed").hot.map;
  ASSERT_TRUE(IsSmallMap(others));
  for (const Partition wrong : {Partition{}, others, Partition{others.word + 1}}) {
    volume_.ChangeInode("/flash", [&](Inode& inode) { inode.hot.map = wrong; });
    EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
  }
}

TEST_F(Repairing, ASmallMapThatNamesTheWrongOwnerIsKept) {
  volume_.Put(BlockMapOf(volume_.InodeOf("/flash").hot).start, uint64_t{0});
  EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
}

TEST_F(Repairing, ARecordThatNamesAnothersFlashPageGetsItsOwnBack) {
  const auto entry = volume_.Get<BlockEntry>(EntryAddress(volume_.InodeOf("/mixed").hot, 1));
  const auto page = static_cast<uint32_t>(volume_.InodeOf("/flash").hot.first_block.word);
  volume_.Put(RecordAddress(RecordNumber{static_cast<uint32_t>(entry.word)}) + 4 * sizeof(page),
              page + 15);
  EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
}

TEST_F(Repairing, AHoleThatNamesAnothersFlashIsAHoleAgain) {
  const BlockEntry entry = volume_.InodeOf("/flash").hot.first_block;
  volume_.ChangeInode("/small", [&](Inode& inode) { inode.hot.first_block = entry; });
  EXPECT_THAT(RepairAndExpectWhole(), IsEmpty());
}

TEST_F(Repairing, BothOwnersOfARecordKeepItsText) {
  const RecordNumber xattrs = volume_.InodeOf("/flash").cold.xattrs;
  volume_.ChangeInode("/other", [&](Inode& inode) { inode.cold.xattrs = xattrs; });
  EXPECT_THAT(RepairAndExpectWhole(), ElementsAre("suspect /other", "suspect /flash"));
  ulibfs_volume* mounted = ulibfs_mount(volume_.path().c_str(), nullptr);
  for (const char* name : {"user.first", "user.second"}) {
    EXPECT_EQ(ulibfs_getxattr(mounted, "/flash", name, nullptr, 0), 200);
  }
  ulibfs_unmount(mounted);
}

TEST_F(Repairing, ADamagedAclLetsNobodyInAndItsMaskGoesWithIt) {
  const std::string acl = AclValue("u::6 u:5:6 g::0 m::6 o::0");
  const auto mount = [&] { return ulibfs::Volume(volume_.path(), "seal=off"); };
  ASSERT_EQ(ulibfs_setxattr(mount().get(), "/small", kAccessAcl, acl.data(), acl.size(), 0), 0);
  ASSERT_EQ(ulibfs_setxattr(mount().get(), "/small", "user.kept", "x", 1, 0), 0);
  const uint64_t first_tag = offsetof(XattrRecord, text) + strlen(kAccessAcl) + sizeof(uint32_t);
  volume_.Put(RecordAddress(volume_.InodeOf("/small").cold.xattrs) + first_tag, char{3});
  {
    const ulibfs::Volume mounted = mount();
    const ulibfs_caller named = {5, 5, 1, 0};
    ASSERT_EQ(ulibfs_act_for(mounted.get(), &named), 0);
    EXPECT_EQ(ulibfs_access(mounted.get(), "/small", R_OK), -1);
    EXPECT_THAT(ulibfs_last_error(), HasSubstr("access control list is not valid"));
  }
  EXPECT_THAT(RepairAndExpectWhole(), ElementsAre("changed /small"));
  EXPECT_EQ(volume_.InodeOf("/small").cold.mode, S_IFREG | 0600);
  EXPECT_EQ(ulibfs_getxattr(mount().get(), "/small", "user.kept", nullptr, 0), 1);
}

TEST_F(Repairing, AnEntryThatNamesAnothersDirectoryDoesNotTakeIt) {
  volume_.Put(volume_.LineOf("", "other") + offsetof(DirectoryLine, inode),
              volume_.NumberOf("/outer/inner"));
  EXPECT_THAT(RepairAndExpectWhole({"/other"}), ElementsAre("lost /other", "moved ?"));
}

TEST_F(Repairing, ALostFileIsListedUnderEachOfItsNames) {
  volume_.ChangeInode("/small", [](Inode& inode) { inode = {}; });
  EXPECT_THAT(RepairAndExpectWhole({"/small", "/outer/second name"}),
              ElementsAre("lost /small", "lost /outer/second name"));
}

TEST_F(Repairing, LosingSeveralFilesNeedsForce) {
  for (const char* file : {"/other", "/mixed"}) {
    volume_.ChangeInode(file, [](Inode& inode) { inode = {}; });
  }
  const size_t damaged = volume_.Fingerprint();
  for (const unsigned flags : {0U, ULIBFS_FSCK_REPAIR, ULIBFS_FSCK_FORCE}) {
    const SampleVolume::Verdict refused = volume_.Fsck(flags);
    EXPECT_EQ(refused.status, ULIBFS_FSCK_NEEDS_FORCE);
    EXPECT_THAT(refused.problems, HasSubstr("needs --force: it would lose or change 2 files"));
    EXPECT_THAT(refused.losses, ElementsAre("lost /other", "lost /mixed"));
    EXPECT_EQ(refused.undo_path, "");
  }
  std::string told;
  const auto note = [](void* text, const char* line) {
    static_cast<std::string*>(text)->append(line);
  };
  EXPECT_EQ(ulibfs_fsck(volume_.path().c_str(), ULIBFS_FSCK_REPAIR, note, &told),
            ULIBFS_FSCK_PROBLEMS_LEFT);
  EXPECT_THAT(told, HasSubstr("lost: /mixed"));
  EXPECT_EQ(volume_.Fingerprint(), damaged);

  EXPECT_EQ(volume_.Fsck(ULIBFS_FSCK_REPAIR | ULIBFS_FSCK_FORCE).status, ULIBFS_FSCK_REPAIRED);
  EXPECT_EQ(volume_.ReadTree().size(), written_.size() - 2);
}

}  // namespace
}  // namespace mssdfs
