// How a directory's lines and index grow and shrink, and how fsck mends them.
#include <gmock/gmock.h>

#include <algorithm>
#include <deque>
#include <map>
#include <optional>
#include <set>
#include <thread>

#include "tests/faults/support/image_files.h"
#include "tests/support/random.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/names/directory.h"

namespace mssdfs {
namespace {

// The names of /d are all links to one file, so that only the directory takes space.
class DirectoryShape : public testing::Test {
 protected:
  explicit DirectoryShape(const Shape& shape = kSyncAdaptive) : images_(shape) {
    Mount();
    volume_->WriteFile("/file", "");
    Must(ulibfs_mkdir(*volume_, "/d", 0755));
  }

  void Mount() { volume_.emplace(images_.path()); }
  Storage& storage() const { return EngineInternals(*volume_).storage; }
  struct stat Stat() const {
    struct stat status = {};
    Must(ulibfs_stat(*volume_, "/d", &status));
    return status;
  }
  InodeHot Hot() const { return Must(storage().inodes().Load(InodeNumber(Stat().st_ino))).hot; }
  DirectoryHeader Header() const { return Must(DirectoryReader(storage(), Hot()).Header()); }
  uint64_t LinePages() const { return Stat().st_blocks * 512 / kPageBytes; }
  uint64_t IndexPages() const { return IndexShape(Header()).pages(); }

  std::string NewName(size_t padding = 0) {
    return "/d/" + std::to_string(made_++) + std::string(padding, 'n');
  }
  void Add(const std::string& name) {
    Must(ulibfs_link(*volume_, "/file", name.c_str()));
    names_.push_back(name);
  }
  void AddUpTo(size_t count) {
    while (names_.size() < count) Add(NewName());
  }
  // Only the two ends of names_ keep their order.
  std::string Forget(size_t index) {
    if (index != 0) std::swap(names_[index], names_.back());
    std::string name = index == 0 ? names_.front() : names_.back();
    index == 0 ? names_.pop_front() : names_.pop_back();
    return name;
  }
  void Remove(size_t index) { Must(ulibfs_unlink(*volume_, Forget(index).c_str())); }
  void KeepEvery(size_t nth) {
    for (size_t i = 0, count = names_.size(); i < count; i++) {
      if (i % nth == nth - 1) {
        names_.push_back(Forget(0));
      } else {
        Remove(0);
      }
    }
  }

  void ExpectSound() const {
    const std::vector<std::string> listed = volume_->List("/d");
    ASSERT_TRUE(std::multiset(listed.begin(), listed.end()) ==
                std::multiset(names_.begin(), names_.end()));
    for (const std::string& name : names_)
      ASSERT_EQ(ulibfs_access(*volume_, name.c_str(), F_OK), 0) << name;
    ASSERT_TRUE(images_.PassesFsck());
  }
  // Beside the pages with lines in use, it may keep the first, the rotor's, and some at the end.
  void ExpectCompact() const {
    std::set<uint64_t> in_use{0, Header().rotor / kLinesPerPage};
    const auto note = [&](uint32_t number, const DirectoryLine& line) -> Result<Scanning> {
      if (line.kind != DirectoryLine::kFree) in_use.insert(number / kLinesPerPage);
      return Scanning::kGoOn;
    };
    ASSERT_TRUE(ForEachLine(storage().memory(), Hot(), {1, Header().used_lines}, note).ok());
    const uint64_t ahead = Stat().st_size / kPageBytes - DivideUp(Header().used_lines, 64);
    EXPECT_LE(LinePages(), in_use.size() + ahead);
    EXPECT_LE(IndexPages(), names_.size() / 40 + 2);
  }

  // Names whose hashes have zeros in the lowest so many of the bits that choose a part.
  std::string CollidingName(int bits) {
    while (true) {
      std::string name = NewName();
      const uint32_t hash = HashName(storage().superblock(), name.substr(3));
      if (hash / kIndexPageSlots % (1 << bits) == 0) return name;
    }
  }

  // Returns the problems, and the losses as text.
  std::string Repair() {
    volume_.reset();
    std::string report;
    const auto note = [](void* text, const char* line) {
      static_cast<std::string*>(text)->append(line).append("\n");
    };
    EXPECT_EQ(
        ulibfs_fsck(images_.path().c_str(), ULIBFS_FSCK_REPAIR | ULIBFS_FSCK_FORCE, note, &report),
        ULIBFS_FSCK_REPAIRED)
        << report;
    Mount();
    return report;
  }
  void LosePage(VirtualAddress page) const {
    ASSERT_TRUE(storage().memory().Release({page, kPageBytes}).ok());
  }
  template <typename T>
  void Overwrite(VirtualAddress address, const T& value) const {
    Transaction transaction(storage().journals());
    *Must(transaction.Edit<T>(address)) = value;
    ASSERT_TRUE(transaction.Commit().ok());
  }

  // Adds, removes and renames until there are so many names, while a stream reads the directory.
  void ChangeUntil(size_t count, Random& random) {
    const uint64_t order = random.Below(3);
    const uint64_t long_names = random.Pick({2, 10, 1000});
    std::set<std::string> lasting(names_.begin(), names_.end());
    std::map<std::string, int> seen;
    DIR* stream = ulibfs_opendir(*volume_, "/d");
    const auto read = [&] {
      errno = 0;
      const dirent* entry = ulibfs_readdir(*volume_, stream);
      EXPECT_TRUE(entry != nullptr || errno == 0) << ulibfs_last_error();
      if (entry != nullptr) seen[std::string("/d/") + entry->d_name]++;
      return entry != nullptr;
    };
    while (names_.size() != count) {
      if (random.OneIn(4)) read();
      const std::string name = NewName(random.OneIn(long_names) ? random.Below(248) : 0);
      if (names_.empty() || (names_.size() < count) != random.OneIn(10)) {
        Add(name);
        continue;
      }
      const std::string old = Forget(order == 0   ? 0
                                     : order == 1 ? names_.size() - 1
                                                  : random.Below(names_.size()));
      lasting.erase(old);
      if (random.OneIn(8)) {
        Must(ulibfs_rename(*volume_, old.c_str(), names_.emplace_back(name).c_str()));
      } else {
        Must(ulibfs_unlink(*volume_, old.c_str()));
      }
      ASSERT_EQ(ulibfs_access(*volume_, old.c_str(), F_OK), -1);
      ASSERT_EQ(errno, ENOENT);
    }
    while (read()) continue;
    Must(ulibfs_closedir(*volume_, stream));
    for (const std::string& name : lasting) ASSERT_TRUE(seen.contains(name)) << name;
    for (const auto& [name, times] : seen) ASSERT_EQ(times, 1) << name;
  }

  const ImageFiles images_;
  std::optional<Mounted> volume_;
  std::deque<std::string> names_;
  uint64_t made_ = 0;
};

TEST_F(DirectoryShape, FollowsAModelThroughGrowthAndShrinking) {
  Random random;
  for (int round = 0; round < Scaled(24); round++) {
    const size_t count = round % 2 == 0 ? random.Between(300, 2500) : random.Skewed(600) - 1;
    ASSERT_NO_FATAL_FAILURE(ChangeUntil(count, random));
    ASSERT_NO_FATAL_FAILURE(ExpectSound());
    ExpectCompact();
  }
}

TEST_F(DirectoryShape, KeepsAPageForEachScatteredName) {
  Add(NewName());
  const uint64_t free_pages = volume_->MeasureSpace().free_memory_pages;
  AddUpTo(20'000);
  EXPECT_EQ(IndexPages(), 20'000 / 160);
  KeepEvery(1000);
  ExpectSound();
  EXPECT_EQ(IndexPages(), 1U);
  EXPECT_LE(LinePages(), names_.size() + 1 + kPagesPerBlock);
  // The rest is for the page table.
  EXPECT_LE(free_pages - volume_->MeasureSpace().free_memory_pages, LinePages() + 8);

  while (names_.size() > 1) Remove(names_.size() - 1);
  EXPECT_EQ(Stat().st_size, AlignUp(1000 * kLineBytes, kPageBytes));
  EXPECT_EQ(LinePages(), 2U);
  ExpectSound();
}

TEST_F(DirectoryShape, ChurnBesideNamesThatStayDoesNotMakeItGrow) {
  constexpr size_t kStaying = 3000;
  constexpr size_t kBatch = 500;
  Random random;
  AddUpTo(kStaying);
  for (int round = 0; round < Scaled(30); round++) {
    AddUpTo(kStaying + kBatch);
    while (names_.size() > kStaying + 20) Remove(random.Between(kStaying, names_.size() - 1));
    ASSERT_LE(Header().used_lines, 2 * (kStaying + kBatch) + kLinesPerPage);
  }
  ExpectSound();
}

TEST_F(DirectoryShape, ANameThatComesAndGoesDoesNotTakeAPageEachTime) {
  const auto expect_steady = [&] {
    Add(NewName());
    const uint64_t pages = LinePages();
    Remove(names_.size() - 1);
    EXPECT_EQ(LinePages(), pages);
  };
  AddUpTo(kLinesPerPage - 1);
  expect_steady();
  // The second page becomes a hole, and is the only room that there is.
  AddUpTo(3 * kLinesPerPage - 1);
  std::rotate(names_.begin(), names_.begin() + kLinesPerPage - 1, names_.end());
  for (uint32_t i = 0; i < kLinesPerPage; i++) Remove(0);
  ASSERT_EQ(LinePages(), 2U);
  expect_steady();
  EXPECT_EQ(Stat().st_size, 3 * kPageBytes);
  ExpectSound();
}

TEST_F(DirectoryShape, AReaderPassesOverAHoleThatIsBeingFilled) {
  AddUpTo(3 * kLinesPerPage - 1);
  std::rotate(names_.begin(), names_.begin() + kLinesPerPage - 1, names_.end());
  for (uint32_t i = 0; i < kLinesPerPage; i++) Remove(0);
  const InodeHot hot = Hot();
  const InodeNumber directory{static_cast<uint32_t>(Stat().st_ino)};
  const VirtualRange hole{LineAddress(hot, kLinesPerPage), kPageBytes};
  {
    Transaction transaction(storage().journals());
    ASSERT_TRUE(transaction.LockInode(directory).ok());
    LineAllocator lines(storage(), transaction, directory);
    while (Must(storage().memory().NextStored(hole)).bytes == 0) {
      ASSERT_TRUE(transaction.Commit().ok());
      ASSERT_FALSE(Must(lines.Choose(hot, Header(), "name", 0)));
    }
    const std::string stale = Pattern('s', kPageBytes);
    ASSERT_TRUE(
        storage().memory().Write(hole.start, stale.data(), kPageBytes, Site::kIndexFlush).ok());
    EXPECT_EQ(volume_->List("/d").size(), names_.size());
  }
  ExpectSound();
  AddUpTo(3 * kLinesPerPage - 1);
  EXPECT_EQ(LinePages(), 3U);
  ExpectSound();
}

TEST_F(DirectoryShape, AReaderFindsTheNamesThatStayWhilePagesComeAndGo) {
  for (int i = 0; i < 400; i++) Add(NewName(248));
  KeepEvery(100);
  const std::set<std::string> staying(names_.begin(), names_.end());
  const std::jthread reader([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      size_t found = 0;
      DIR* stream = ulibfs_opendir(*volume_, "/d");
      while (const dirent* entry = ulibfs_readdir(*volume_, stream))
        found += staying.count(std::string("/d/") + entry->d_name);
      EXPECT_EQ(found, staying.size()) << ulibfs_last_error();
      ulibfs_closedir(*volume_, stream);
    }
  });
  for (int round = 0; round < Scaled(40); round++) {
    while (names_.size() < 100) Add(NewName(248));
    while (names_.size() > staying.size()) Remove(names_.size() - 1);
    volume_->WriteFile("/data", Pattern('d', 8 * kPageBytes));
    Must(ulibfs_unlink(*volume_, "/data"));
  }
}

TEST_F(DirectoryShape, ShrinksOnAFullVolume) {
  AddUpTo(3000);
  volume_->Fill();
  KeepEvery(500);
  ExpectSound();
  ExpectCompact();
}

TEST_F(DirectoryShape, AFullPartIsSplitBeforeItsTurn) {
  while (names_.size() <= kIndexPageSlots) Add(CollidingName(2));
  EXPECT_EQ(IndexPages(), 5U);
  ExpectSound();
}

TEST_F(DirectoryShape, RefusesANameThatNoSplitMakesRoomFor) {
  Random random;
  while (names_.size() < kIndexPageSlots) Add(CollidingName(5));
  EXPECT_EQ(ulibfs_link(*volume_, "/file", CollidingName(5).c_str()), -1);
  EXPECT_EQ(errno, ENOSPC);
  EXPECT_THAT(ulibfs_last_error(), testing::HasSubstr("hashes"));
  ExpectSound();
  while (names_.size() > 10) Remove(random.Below(names_.size()));
  ExpectSound();
  ExpectCompact();
}

TEST_F(DirectoryShape, FsckTellsALostPageOfLinesFromAHole) {
  AddUpTo(2000);
  KeepEvery(200);
  for (const size_t victim : {size_t{4}, names_.size() - 2}) {
    const std::string name = Forget(victim);
    const uint32_t line = Must(DirectoryReader(storage(), Hot()).Find(name.substr(3))).line;
    LosePage(LineAddress(Hot(), AlignDown(line, kLinesPerPage)));
    EXPECT_THAT(Repair(), testing::HasSubstr("it loses entries"));
    ExpectSound();
    std::ranges::sort(names_, {}, [](const std::string& path) { return std::stoi(&path[3]); });
  }
  AddUpTo(2000);
  ExpectSound();
}

TEST_F(DirectoryShape, FsckMendsAnIndexWhereItLies) {
  AddUpTo(1000);
  const InodeHot hot = Hot();
  const auto expect_mended = [&] {
    const std::string report = Repair();
    EXPECT_THAT(report, testing::HasSubstr("its index is wrong"));
    EXPECT_THAT(report, testing::Not(testing::HasSubstr("loses")));
    EXPECT_EQ(Hot().map.word, hot.map.word);
    ExpectSound();
  };
  Overwrite(hot.map.start() + kPageBytes, IndexSlot{1, 1});
  expect_mended();
  LosePage(hot.map.start() + 2 * kPageBytes);
  expect_mended();
  LosePage(hot.map.start() + (IndexPages() - 1) * kPageBytes);
  expect_mended();
  DirectoryHeader header = Header();
  header.index_parts = 1;
  Overwrite(LineAddress(hot, 0), header);
  expect_mended();
}

class Format1Directory : public DirectoryShape {
 protected:
  Format1Directory() : DirectoryShape(kStrictFormat1) {}

  void UpgradeVolume() {
    volume_.reset();
    Must(ulibfs_upgrade(images_.path().c_str()));
    Mount();
  }
};

TEST_F(Format1Directory, KeepsItsFreeListAndItsWholeIndex) {
  Random random;
  ChangeUntil(1500, random);
  const uint64_t pages = LinePages();
  const uint32_t slots = Header().index_slots;
  while (names_.size() > 10) Remove(0);
  ExpectSound();
  EXPECT_EQ(LinePages(), pages);
  const DirectoryHeader header = Header();
  EXPECT_EQ(header.index_slots, slots);
  EXPECT_EQ(header.index_parts | header.other_lines | header.rotor, 0U);
}

TEST_F(Format1Directory, AfterAnUpgradeItsIndexGrowsByPages) {
  Random random;
  // Half full, when the most entries have spilled from one page into the next.
  AddUpTo(8192);
  UpgradeVolume();
  ExpectSound();
  Remove(0);
  EXPECT_EQ(Header().index_slots, 16384U);
  ExpectSound();
  Add(NewName());
  EXPECT_EQ(Header().index_slots, kIndexPageSlots);
  ExpectSound();
  ChangeUntil(7000, random);
  ExpectSound();
}

TEST_F(Format1Directory, AfterAnUpgradeOneRemovalGivesItsMemoryBack) {
  while (names_.size() < 4000) Add(NewName(200));
  KeepEvery(700);
  UpgradeVolume();
  ExpectSound();
  EXPECT_GT(LinePages(), 300U);
  Remove(0);
  EXPECT_LE(LinePages(), 2 * names_.size() + 2);
  EXPECT_EQ(IndexPages(), 1U);
  ExpectSound();
  AddUpTo(500);
  ExpectSound();
  ExpectCompact();
}

}  // namespace
}  // namespace mssdfs
