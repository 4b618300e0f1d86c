#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/wait.h>

#include <filesystem>

#include "ppt/ppt_format.h"
#include "tests/support/child.h"
#include "tests/ulibfs/check/sample_volume.h"
#include "ulibfs/base/checksum.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/format/xattr.h"

namespace mssdfs {
namespace {

using testing::HasSubstr;
using Volume = const SampleVolume&;

constexpr uint64_t kJunk = 0x0123456789abcdef;

Layout LayoutOf(Volume volume) { return Layout(volume.Get<Superblock>(kSuperblockAddress)); }

constexpr uint64_t kGroupDirectory = offsetof(struct ppt_header_page, directory);

// In the zone.
uint64_t GroupPageOffset(Volume volume, int group) {
  return volume.GetInZone<ppt_directory>(kGroupDirectory).pages[group] * kPageBytes;
}

struct Damage {
  const char* name;
  const char* problem;  // what fsck must say
  void (*apply)(Volume);
  std::vector<std::string> spoiled = {};  // every other file must survive the repair
};

void PrintTo(const Damage& damage, std::ostream* out) { *out << damage.name; }

const std::vector<Damage> kDamages = {
    {"Superblock", "superblock", [](Volume v) { v.Put(kSuperblockAddress, Superblock{}); }},
    {"SuperblockVersion", "superblock", [](Volume v) { v.Put(kSuperblockAddress + 8, kJunk); }},
    {"Label", "superblock: the copy",
     [](Volume v) { SampleVolume::Overwrite(v.block_path(), 0, &kJunk, sizeof(kJunk)); }},
    {"PageTableHeader", "page table: its header", [](Volume v) { v.PutInZone(0, ppt_header{}); }},
    {"PageTableTask", "page table: its log",
     [](Volume v) {
       v.PutInZone(PPT_LOG_PAGE * kPageBytes, kJunk);
       v.PutInZone(offsetof(ppt_header, task), kJunk);
     }},
    {"PageTableHeaderPage", "page table: its header",
     [](Volume v) { v.PutInZone(0, std::array<std::byte, kPageBytes>{}); }},
    {"GroupPageAndDirectory", "page table: its header",
     [](Volume v) {
       v.PutInZone(GroupPageOffset(v, 0), std::array<std::byte, kPageBytes>{});
       v.PutInZone(kGroupDirectory, kJunk);
     }},
    {"GroupLabel", "page table: the label of group 1",
     [](Volume v) { v.PutInZone(GroupPageOffset(v, 1), kJunk); }},
    {"GroupTask", "page table: its log",
     [](Volume v) {
       v.ForgetTableLog();
       v.PutInZone(GroupPageOffset(v, 0) + offsetof(ppt_header, task), kJunk);
     }},
    {"GroupFreeCount", "page table: the count of free pages",
     [](Volume v) {
       v.PutInZone(GroupPageOffset(v, 2) + offsetof(ppt_header, free_pages), kJunk);
     }},
    {"PageBitmap", "page table: the allocation bitmap",
     [](Volume v) { v.PutInZone(PPT_BITMAP_PAGE * kPageBytes, uint64_t{0}); }},
    {"PageTableEntry", "page table: a bad entry",
     [](Volume v) { v.PutInZone(v.EntryOffset(v.StartOf("/other")), kJunk); }},
    {"JournalRecord", "journal",
     [](Volume v) {
       const std::array<uint64_t, 3> sealed{1, 0, kReleaseEntry | PackRange({{}, kPageBytes})};
       v.Put(kJournalAddress + offsetof(JournalHeader, words), sealed);
       v.Put(kJournalAddress, Seal(Checksum(sealed.data(), sizeof(sealed))));
     }},
    {"InodeBitmap", "inode bitmap", [](Volume v) { v.Put(LayoutOf(v).inode_bitmap, kJunk); }},
    {"RecordBitmap", "record bitmap", [](Volume v) { v.Put(LayoutOf(v).record_bitmap, kJunk); }},
    {"FlashBitmap", "flash bitmap", [](Volume v) { v.Put(LayoutOf(v).flash_bitmap, kJunk); }},
    {"UnsettledBitmap", "unsettled bitmap",
     [](Volume v) { v.Put(LayoutOf(v).unsettled_bitmap + 64, kJunk); }},
    {"InodeTableHeader", "inode table", [](Volume v) { v.Put(GroupSpace(0) + 8, kJunk); }},
    {"FlashCounts", "flash allocator", [](Volume v) { v.Put(kFlashCountsAddress, kJunk); }},
    {"GroupsPartitionTree", "partition tree",
     [](Volume v) { v.Put(GroupSpace(0) + offsetof(GroupHeader, roots) + 4, kJunk); }},
    {"IdleGroupsHeader", "record table",
     [](Volume v) { v.Put(GroupSpace(2) + offsetof(GroupHeader, records), kJunk); }},
    {"PartitionTree", "partition tree", [](Volume v) { v.Put(kPartitionRootAddress, kJunk); }},
    {"SharedPartition", "its partition is the one at",
     [](Volume v) {
       v.ChangeInode("/small", [&](Inode& inode) {
         inode.hot.partition = v.InodeOf("/other").hot.partition;
       });
     }},
    {"OverlappingPartition", "overlaps",
     [](Volume v) {
       v.ChangeInode("/many/0", [&](Inode& inode) {
         inode.hot.partition = v.InodeOf("/other").hot.partition;
       });
     }},
    {"NoPartition", "its partition is the one at",
     [](Volume v) { v.ChangeInode("", [](Inode& inode) { inode.hot.partition = {}; }); }},
    {"StrayMemory",
     "have no owner",
     [](Volume v) { v.ChangeInode("/other", [](Inode& inode) { inode = {}; }); },
     {"/other"}},
    {"PageCount", "count of memory pages",
     [](Volume v) { v.ChangeInode("/other", [](Inode& inode) { inode.hot.memory_pages = 0; }); }},
    {"StoragePastTheEnd",
     "holds none of its bytes",
     [](Volume v) { v.ChangeInode("/mixed", [](Inode& inode) { inode.hot.data_end = 5; }); },
     {"/mixed"}},
    {"BlockMapEntry",
     "block map",
     [](Volume v) { v.Put(EntryAddress(v.InodeOf("/flash").hot, 1), kJunk); },
     {"/flash"}},
    {"SharedFlash", "block map",
     [](Volume v) {
       v.Put(EntryAddress(v.InodeOf("/flash").hot, 1), v.InodeOf("/mixed").hot.first_block);
     }},
    {"InodeMode", "of no known type",
     [](Volume v) { v.ChangeInode("/mixed", [](Inode& inode) { inode.cold.mode = 0644; }); }},
    {"DirectoryMode", "of the wrong type",
     [](Volume v) {
       v.ChangeInode("/outer", [](Inode& inode) { inode.cold.mode = S_IFREG | 0755; });
     }},
    {"DirectoryEnd", "its header",
     [](Volume v) {
       v.Put(v.StartOf("/many") + offsetof(DirectoryHeader, used_lines), uint32_t{5});
     }},
    {"LinkTarget",
     "symbolic link",
     [](Volume v) {
       v.ChangeInode("/short link", [](Inode& inode) { inode.hot.first_block = {kJunk}; });
     },
     {"/short link"}},
    {"XattrHeader", "extended attribute",
     [](Volume v) { v.Put(RecordAddress(v.InodeOf("/flash").cold.xattrs), XattrHeader{}); }},
    {"XattrLoop", "extended attribute",
     [](Volume v) {
       const RecordNumber first = v.InodeOf("/outer").cold.xattrs;
       v.Put(RecordAddress(v.Get<XattrHeader>(RecordAddress(first)).next), first);
     }},
    {"SharedXattrs", "extended attribute",
     [](Volume v) {
       v.ChangeInode("/other",
                     [&](Inode& inode) { inode.cold.xattrs = v.InodeOf("/flash").cold.xattrs; });
     }},
    {"SpecialFileContents", "special file",
     [](Volume v) { v.ChangeInode("/fifo", [](Inode& inode) { inode.hot.data_end = 9; }); }},
    {"FileLinkCount", "link count",
     [](Volume v) { v.ChangeInode("/small", [](Inode& inode) { inode.cold.links = 0; }); }},
    {"DirectoryLinkCount", "link count",
     [](Volume v) { v.ChangeInode("/outer", [](Inode& inode) { inode.cold.links = 9; }); }},
    {"DirectoryParent", "its parent",
     [](Volume v) {
       v.ChangeInode("/outer", [&](Inode& inode) { inode.cold.parent = v.NumberOf("/many"); });
     }},
    {"DirectoryHeader", "directory",
     [](Volume v) { v.Put(v.InodeOf("/many").hot.partition.start(), uint32_t{3}); }},
    {"DirectoryFreeList", "free list",
     [](Volume v) { v.Put(v.InodeOf("/many").hot.partition.start() + 8, uint32_t{1}); }},
    {"DirectoryIndex", "its index",
     [](Volume v) { v.Put(v.InodeOf("/many").hot.map.start(), std::array<uint64_t, 512>{}); }},
    {"DirectoryLoop",
     "names a directory that has a name",
     [](Volume v) {
       v.Put(v.LineOf("/many", "3") + offsetof(DirectoryLine, inode), InodeNumber::kRoot);
     },
     {"/many/3"}},
};

class DamageTest : public testing::TestWithParam<Damage> {};

TEST_P(DamageTest, IsFoundWithoutChangeAndThenRepaired) {
  const SampleVolume volume;
  SampleVolume::Tree expected = volume.ReadTree();
  GetParam().apply(volume);
  const size_t damaged = volume.Fingerprint();

  const SampleVolume::Verdict checked = volume.Fsck(0);
  EXPECT_EQ(checked.status, ULIBFS_FSCK_PROBLEMS_LEFT);
  EXPECT_THAT(checked.problems, HasSubstr(GetParam().problem));
  EXPECT_EQ(volume.Fingerprint(), damaged);

  const SampleVolume::Verdict repaired = volume.Fsck(ULIBFS_FSCK_REPAIR);
  ASSERT_EQ(repaired.status, ULIBFS_FSCK_REPAIRED) << repaired.problems << volume.Fsck(0).problems;
  EXPECT_EQ(volume.Fsck(0).status, ULIBFS_FSCK_CLEAN);
  SampleVolume::Tree found = volume.ReadTree();
  for (const std::string& file : GetParam().spoiled) {
    EXPECT_THAT(repaired.losses, testing::Contains(testing::EndsWith(" " + file)));
    expected.erase(file);
  }
  for (const auto& [file, content] : expected) EXPECT_TRUE(found[file] == content) << file;
}

INSTANTIATE_TEST_SUITE_P(Fsck, DamageTest, testing::ValuesIn(kDamages),
                         [](const auto& damage) { return damage.param.name; });

TEST(Fsck, LeavesACleanVolumeAsItIs) {
  const SampleVolume volume;
  const size_t before = volume.Fingerprint();
  const SampleVolume::Verdict verdict = volume.Fsck(ULIBFS_FSCK_REPAIR);
  EXPECT_EQ(verdict.status, ULIBFS_FSCK_CLEAN) << verdict.problems;
  EXPECT_EQ(volume.Fingerprint(), before);
}

TEST(Fsck, ChecksImagesThatItMayNotWrite) {
  const SampleVolume volume;
  for (const std::string& image : {volume.memory_path(), volume.block_path()}) {
    ASSERT_EQ(chmod(image.c_str(), 0444), 0);
  }
  ScratchDirectory readable;
  Child reader([&] {
    std::filesystem::permissions(readable.path(), std::filesystem::perms::all);
    std::filesystem::copy_file(volume.memory_path(), readable.path() + "/memory");
    std::filesystem::copy_file(volume.block_path(), readable.path() + "/block");
    BecomeOrdinaryUser();
    EXPECT_EQ(ulibfs_fsck(readable.path().c_str(), 0, nullptr, nullptr), 0) << ulibfs_last_error();
  });
  EXPECT_EQ(reader.Wait(), 0);
}

TEST(Fsck, FindsNothingWrongWithWhatACrashLeft) {
  const SampleVolume volume;
  const pid_t child = fork();
  if (child == 0) {
    ulibfs_volume* mounted = ulibfs_mount(volume.path().c_str(), nullptr);
    const int fd = ulibfs_open(mounted, "/other", O_WRONLY | O_APPEND, 0);
    const std::string bytes(5000, 'x');
    _exit(ulibfs_write(mounted, fd, bytes.data(), bytes.size()) < 0 ||
          ulibfs_unlink(mounted, "/other") < 0);
  }
  int status = -1;
  waitpid(child, &status, 0);
  ASSERT_EQ(status, 0);
  const size_t before = volume.Fingerprint();
  EXPECT_EQ(volume.Fsck(0).problems, "");
  EXPECT_EQ(volume.Fingerprint(), before);
}

TEST(Fsck, MovesWhatLostItsNameToLostAndFound) {
  const SampleVolume volume;
  SampleVolume::Tree before = volume.ReadTree();
  for (const char* name : {"mixed", "outer"}) {
    volume.Put(volume.LineOf("", name) + offsetof(DirectoryLine, name), '?');
  }
  ASSERT_EQ(volume.Fsck(ULIBFS_FSCK_REPAIR).status, ULIBFS_FSCK_REPAIRED);
  SampleVolume::Tree after = volume.ReadTree();
  const auto shelter = [&](const char* file) {
    return "/lost+found/#" + std::to_string(Raw(volume.NumberOf(file)));
  };
  EXPECT_TRUE(after[shelter("/mixed")] == before["/mixed"]);
  EXPECT_EQ(after[shelter("/outer") + "/inner/" + std::string(200, 'n')], "deep");
  EXPECT_EQ(after.size(), before.size() + 1);
}

TEST(Fsck, MakesANewRootAndKeepsEveryFile) {
  const SampleVolume volume;
  SampleVolume::Tree before = volume.ReadTree();
  volume.ChangeInode("", [](Inode& root) { root = {}; });
  ASSERT_EQ(volume.Fsck(ULIBFS_FSCK_REPAIR).status, ULIBFS_FSCK_REPAIRED);
  SampleVolume::Tree after = volume.ReadTree();
  for (const char* file : {"/other", "/mixed", "/many", "/long link"}) {
    EXPECT_TRUE(after["/lost+found/#" + std::to_string(Raw(volume.NumberOf(file)))] == before[file])
        << file;
  }
}

TEST(Fsck, RefusesWhatItCannotCheckAndLeavesItAlone) {
  const SampleVolume volume;
  const auto expect_refusal = [&](const char* cause) {
    const size_t before = volume.Fingerprint();
    const SampleVolume::Verdict verdict = volume.Fsck(ULIBFS_FSCK_REPAIR);
    EXPECT_EQ(verdict.status, -1);
    EXPECT_THAT(verdict.problems, HasSubstr(cause));
    EXPECT_EQ(volume.Fingerprint(), before);
  };
  ulibfs_volume* mounted = ulibfs_mount(volume.path().c_str(), nullptr);
  expect_refusal("in use");
  ulibfs_unmount(mounted);

  const auto own = volume.Get<Superblock>(kSuperblockAddress);
  const auto foreign = SampleVolume().Get<Superblock>(kSuperblockAddress);
  SampleVolume::Overwrite(volume.block_path(), 0, &foreign, sizeof(foreign));
  expect_refusal("another volume");
  std::array<uint64_t, 512> other_file_system{};
  other_file_system[128] = kJunk;
  SampleVolume::Overwrite(volume.block_path(), 0, &other_file_system, sizeof(other_file_system));
  expect_refusal("foreign");
  SampleVolume::Overwrite(volume.block_path(), 0, &own, sizeof(own));

  std::filesystem::resize_file(volume.block_path(), kMiB);
  expect_refusal("truncated");
  volume.PutInZone(0, std::array<uint64_t, 8 * 512>{});
  expect_refusal("empty or foreign");
}

}  // namespace
}  // namespace mssdfs
