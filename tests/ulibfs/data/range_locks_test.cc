#include "ulibfs/data/file/range_locks.h"

#include <gtest/gtest.h>

#include <future>
#include <optional>
#include <thread>

#include "ulibfs/base/mapping.h"

namespace mssdfs {
namespace {

class RangeLocksTest : public testing::Test {
 protected:
  struct Shared {
    std::array<InodeLock, 2> files;
    RangeLocks ranges;
  };

  // Whether `call` ends only once this thread has let go of `held`, in the first file.
  bool WaitsFor(Interval held, const std::function<void()>& call) {
    std::optional<RangeLocks::Guard> guard(std::in_place, ranges_, file_, held);
    auto other = std::async(std::launch::async, call);
    const bool waited = other.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready;
    guard.reset();
    return waited;
  }
  void Pass(const InodeLock& file, Interval bytes) {
    const RangeLocks::Guard guard(ranges_, file, bytes);
  }

  const Mapping memory_ = Mapping::OfZeros(sizeof(Shared)).Take();
  Shared& shared_ = *reinterpret_cast<Shared*>(memory_.data());
  RangeLocks& ranges_ = shared_.ranges;
  const InodeLock& file_ = shared_.files[0];
};

// It takes every stripe, and so wraps around the end of the table.
constexpr Interval kLongRange{0, 4 * kGiB};

TEST_F(RangeLocksTest, AnOverlappingWriterAndTheWholeFileWait) {
  EXPECT_TRUE(WaitsFor(kLongRange, [&] { Pass(file_, {0, 1}); }));
  EXPECT_TRUE(WaitsFor(kLongRange, [&] { Pass(file_, {kLongRange.end - 1, kLongRange.end}); }));
  EXPECT_TRUE(WaitsFor({kGiB, kGiB + 1}, [&] { EXPECT_TRUE(ranges_.Drain(file_).ok()); }));
}

TEST_F(RangeLocksTest, OtherRegionsAndOtherFilesGoOn) {
  const RangeLocks::Guard guard(ranges_, file_, {0, kMiB});
  std::thread([&] {
    Pass(file_, {kMiB, kGiB});
    EXPECT_TRUE(ranges_.Drain(shared_.files[1]).ok());
  }).join();
}

TEST_F(RangeLocksTest, ADeadHolderKeepsNobodyOut) {
  alignas(RangeLocks::Guard) std::array<std::byte, sizeof(RangeLocks::Guard)> room;
  std::thread([&] { new (room.data()) RangeLocks::Guard(ranges_, file_, {0, kMiB}); }).join();
  EXPECT_TRUE(ranges_.Drain(file_).ok());
  Pass(file_, {0, kMiB});
}

}  // namespace
}  // namespace mssdfs
