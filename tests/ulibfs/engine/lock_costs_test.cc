// A call on one file takes no more instructions for the locks and descriptors of other files.
#include <sys/file.h>

#include <deque>
#include <map>
#include <set>

#include "tests/support/random.h"
#include "tests/support/test_volume.h"
#include "tests/support/traced.h"

namespace mssdfs {
namespace {

class LockCosts : public testing::Test {
 protected:
  void SetUp() override {
    if (volume_.service() != nullptr) GTEST_SKIP() << "the work would be done in the service";
    if (!Traced::Allowed()) GTEST_SKIP() << "may not trace a child";
  }

  // Of the second run, since a child's first calls set it up.
  static int64_t Count(Traced::Step step, const std::function<void()>& work, int64_t most) {
    return Traced(work, work).Run(step, most);
  }

  // Closing and opening the lowest descriptor makes the next open look past all the others.
  void UseEveryKindOfLock() const {
    ulibfs_close(volume_, lowest_);
    const int fd = volume_.Open("file");
    const int other = volume_.Open("file");
    struct flock range = {F_WRLCK, SEEK_SET, 0, 10, 0};
    EXPECT_EQ(ulibfs_flock(volume_, other, LOCK_EX), 0);
    EXPECT_EQ(ulibfs_flock(volume_, fd, LOCK_EX | LOCK_NB), -1);
    EXPECT_EQ(ulibfs_fcntl(volume_, fd, F_SETLK, &range), 0);
    EXPECT_EQ(ulibfs_fcntl(volume_, other, F_OFD_GETLK, &range), 0);
    ulibfs_close(volume_, other);
  }

  TestVolume volume_;
  const int lowest_ = volume_.Open("file");
};

TEST_F(LockCosts, DoNotGrowWithTheLocksOfOtherFiles) {
  constexpr int kOthers = 20'000;
  const auto work = [this] { UseEveryKindOfLock(); };
  const auto lock_another = [this](int number) {
    ASSERT_OK(ulibfs_flock(volume_, volume_.Open(std::to_string(number)), LOCK_EX));
  };
  // Enough for the directory to have its index.
  for (int i = 0; i < 50; i++) lock_another(i);
  const int64_t beside_few = Count(Traced::Step::kInstruction, work, INT64_MAX);
  for (int i = 50; i < kOthers; i++) lock_another(i);
  const int64_t most = beside_few + beside_few / 4;
  EXPECT_LT(Count(Traced::Step::kInstruction, work, most), most);
}

TEST_F(LockCosts, OfAConflictDoNotGrowWithTheProcessesThatUseTheVolume) {
  const auto work = [this] { UseEveryKindOfLock(); };
  const int64_t alone = Count(Traced::Step::kSystemCall, work, INT64_MAX);
  std::deque<Mount> others;
  for (int i = 0; i < 20; i++) others.emplace_back(volume_.path());
  EXPECT_LT(Count(Traced::Step::kSystemCall, work, INT64_MAX), alone + 20);
}

// The table's lists are made again as it grows, and its entries are used again.
TEST(LockTable, KeepsEachFilesLocksApartAsItGrowsAndShrinks) {
  constexpr int kFiles = 700;
  Random random;
  const TestVolume volume;
  std::map<int, int> holders;
  for (int step = 0; step < 6 * kFiles; step++) {
    const auto file = static_cast<int>(random.Between(1, kFiles));
    const int fd = volume.Open(std::to_string(file));
    const auto holder = holders.extract(file);
    ASSERT_EQ(ulibfs_flock(volume, fd, LOCK_EX | LOCK_NB), holder ? -1 : 0) << step;
    if (holder) {
      ASSERT_OK(ulibfs_close(volume, holder.mapped()));
      ASSERT_OK(ulibfs_close(volume, fd));
    } else {
      holders[file] = fd;
    }
  }
}

TEST(DescriptorNumbers, AreTheLowestFreeAmongThousands) {
  constexpr int kCount = 9000;
  Random random;
  const TestVolume volume;
  const int first = volume.Open("file");
  for (int fd = first + 1; fd < kCount; fd++) ASSERT_EQ(ulibfs_dup(volume, first), fd);
  std::set<int> unused{kCount};
  for (int step = 0; step < 2000; step++) {
    const auto fd = static_cast<int>(random.Between(first + 1, kCount - 1));
    ASSERT_EQ(ulibfs_close(volume, fd), unused.insert(fd).second ? 0 : -1);
    if (random.OneIn(100)) continue;
    const auto from = static_cast<int>(random.Between(0, kCount));
    const int lowest = *unused.lower_bound(from);
    ASSERT_EQ(ulibfs_fcntl(volume, first, F_DUPFD, from), lowest);
    if (lowest == kCount) {
      ASSERT_OK(ulibfs_close(volume, lowest));
    } else {
      unused.erase(lowest);
    }
  }
}

}  // namespace
}  // namespace mssdfs
