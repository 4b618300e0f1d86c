// What each call costs the memory zone: its fences, and the bytes that it flushes. Times would say
// more of the machine than of the code, so these counts are what keeps the tuning in place.
#include <gmock/gmock.h>

#include "tools/crashtest/media/testbed.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/mkfs/mkfs.h"

namespace mssdfs::crashtest {
namespace {

struct Cost {
  bool operator==(const Cost&) const = default;
  friend std::ostream& operator<<(std::ostream& out, const Cost& cost) {
    return out << cost.fences << " fences and " << cost.lines << " lines";
  }

  uint64_t fences = 0;
  uint64_t lines = 0;  // of 64 bytes
};

// A directory with a few entries, and an open file of 20 pages that has more reserved ahead.
class CallCosts : public testing::TestWithParam<Mode> {
 protected:
  void SetUp() override {
    Testbed::SetTime(1);
    Device device = testbed_.NewDevice();
    const auto superblock = NewSuperblock(kMemoryBytes, kFlashBytes, GetParam(), kAdaptiveSplit);
    ASSERT_TRUE(FormatDevice(device, *superblock).ok());
    MountOptions options;
    options.background = false;
    auto mount = Engine::Open(std::move(device), options);
    ASSERT_TRUE(mount.ok());
    volume_ = mount.Take().release();
    ASSERT_EQ(ulibfs_mkdir(volume_, "kept", 0700), 0);
    fd_ = ulibfs_open(volume_, "file", O_RDWR | O_CREAT, 0600);
    for (int page = 0; page < 20; page++)
      ASSERT_EQ(ulibfs_write(volume_, fd_, buffer_, 4096), 4096);
  }
  void TearDown() override { ulibfs_unmount(volume_); }

  template <typename Function, typename... Arguments>
  Cost CostOf(Function function, Arguments... arguments) {
    Trace trace;
    testbed_.RecordInto(&trace);
    EXPECT_GE(function(volume_, arguments...), 0) << ulibfs_last_error();
    testbed_.RecordInto(nullptr);
    Cost cost;
    for (const Event& event : trace.events) {
      if (event.kind == Event::kFence) cost.fences++;
      if (event.kind == Event::kFlush) cost.lines += (event.end - event.word) / kLineWords;
    }
    return cost;
  }

  Testbed testbed_;
  ulibfs_volume* volume_ = nullptr;
  int fd_ = -1;
  char buffer_[4096] = {1};
};

TEST_P(CallCosts, ReadingCostsNothing) {
  struct stat status = {};
  EXPECT_EQ(CostOf(ulibfs_pread, fd_, buffer_, 4096, 0), Cost{});
  EXPECT_EQ(CostOf(ulibfs_stat, "file", &status), Cost{});
  EXPECT_EQ(CostOf(ulibfs_fdatasync, fd_), Cost{});
  EXPECT_EQ(CostOf(ulibfs_open, "file", O_RDONLY, 0), Cost{});
  EXPECT_EQ(CostOf(ulibfs_close, fd_ + 1), Cost{});
}

TEST_P(CallCosts, AnAppendIsItsDataAndThenOneLine) {
  EXPECT_EQ(CostOf(ulibfs_write, fd_, buffer_, 4096), (Cost{2, 64 + 1}));
  EXPECT_EQ(CostOf(ulibfs_write, fd_, buffer_, 128), (Cost{2, 2 + 1}));
}

TEST_P(CallCosts, AnOverwriteIsItsDataOnceOrInStrictModeTwice) {
  const Cost cost = GetParam() == Mode::kSync ? Cost{1, 64} : Cost{2, 1 + 64 + 64};
  EXPECT_EQ(CostOf(ulibfs_pwrite, fd_, buffer_, 4096, 4096), cost);
  Testbed::SetTime(2);
  EXPECT_EQ(CostOf(ulibfs_pwrite, fd_, buffer_, 4096, 4096), (Cost{cost.fences, cost.lines + 1}));
}

// The record, the lines that it changes, and one to retire it.
TEST_P(CallCosts, ACallOnNamesIsThreeFences) {
  auto next = [this, now = 1](auto... arguments) mutable {
    Testbed::SetTime(++now);
    return CostOf(arguments...);
  };
  EXPECT_EQ(next(ulibfs_open, "new", O_RDWR | O_CREAT, 0600), (Cost{3, 4 + 7 + 1}));
  EXPECT_EQ(next(ulibfs_close, fd_ + 1), Cost{});
  EXPECT_EQ(next(ulibfs_chmod, "new", 0400), (Cost{3, 1 + 2 + 1}));
  EXPECT_EQ(next(ulibfs_rename, "new", "other"), (Cost{3, 3 + 5 + 1}));
  EXPECT_EQ(next(ulibfs_unlink, "other"), (Cost{3, 3 + 6 + 1}));
  EXPECT_EQ(next(ulibfs_mkdir, "folder", 0700), (Cost{3, 4 + 8 + 1}));
  EXPECT_EQ(next(ulibfs_rmdir, "folder"), (Cost{3, 3 + 7 + 1}));
}

INSTANTIATE_TEST_SUITE_P(, CallCosts, testing::Values(Mode::kSync, Mode::kStrict),
                         [](const auto& test) {
                           return test.param == Mode::kSync ? "Sync" : "Strict";
                         });

}  // namespace
}  // namespace mssdfs::crashtest
