// Pages that the kernel still holds for a transfer when they are released.
#include <liburing.h>

#include <cstring>

#include "tests/kdriver/driver.h"

namespace mssdfs {
namespace {

class Pins : public DriverTest {
 protected:
  static constexpr uint64_t kBytes = 16 * kSmall;
  static constexpr uint64_t kElsewhere = 1024 * kHuge;

  Pins() { EXPECT_EQ(pipe(pipe_.data()), 0); }
  ~Pins() override {
    for (const int end : pipe_) close(end);
  }

  // The pipe holds the pages for as long as the test likes.
  void Splice(uint64_t address) {
    memset(window.At(address), 'p', kBytes);
    const iovec pages{window.At(address), kBytes};
    ASSERT_EQ(vmsplice(pipe_[1], &pages, 1, 0), ssize_t{kBytes});
  }
  bool PipeHasItsBytes() {
    std::string bytes(kBytes, '?');
    return read(pipe_[0], bytes.data(), kBytes) == kBytes && bytes == std::string(kBytes, 'p');
  }
  // Takes every page that the driver will give, and stores to each. Returns how many bytes.
  uint64_t FillZone() {
    uint64_t taken = 0;
    for (const uint64_t step : {kHuge, kSmall}) {
      for (; driver.Reserve(kElsewhere + taken, step) == 0; taken += step) {
        for (uint64_t at = 0; at < step; at += kSmall) window.Store(kElsewhere + taken + at, 'o');
      }
    }
    return taken;
  }

 private:
  std::array<int, 2> pipe_{};
};

TEST_F(Pins, KeepReleasedPagesFromReuseUntilTheyHaveGone) {
  for (const uint64_t reserved : {kBytes, kHuge}) {
    ASSERT_EQ(driver.Reserve(0, reserved), 0);
    Splice(0);
    ASSERT_EQ(driver.Release(0, reserved), 0);
    const uint64_t taken = FillZone();
    EXPECT_TRUE(PipeHasItsBytes());
    // One of the pages may be needed for a table.
    EXPECT_EQ(driver.Reserve(kElsewhere + taken, kBytes - kSmall), 0);
    ASSERT_EQ(driver.Release(kElsewhere, kElsewhere), 0);
  }
}

TEST_F(Pins, FollowTheirPagesThroughASwap) {
  ASSERT_EQ(driver.Reserve(0, kBytes), 0);
  Splice(0);
  ASSERT_EQ(driver.Swap(0, kHuge, kBytes), 0);
  ASSERT_EQ(driver.Release(kHuge, kBytes), 0);
  FillZone();
  EXPECT_TRUE(PipeHasItsBytes());
}

TEST_F(Pins, KeepOneGroupsPagesFromAnother) {
  constexpr uint64_t kInGroup = PPT_FIRST_GROUP_SPACE * kSmall;
  ASSERT_EQ(driver.Reserve(kInGroup, kBytes), 0);
  Splice(kInGroup);
  ASSERT_EQ(driver.Divide(4), 0);
  ASSERT_EQ(driver.Release(kInGroup, kBytes), 0);
  const uint64_t taken = FillZone();
  EXPECT_TRUE(PipeHasItsBytes());
  EXPECT_EQ(driver.Reserve(kElsewhere + taken, kBytes - kSmall), 0);
}

TEST_F(Pins, OutlastAFormat) {
  ASSERT_EQ(driver.Reserve(0, kBytes), 0);
  Splice(0);
  ASSERT_EQ(driver.Format(), 0);
  FillZone();
  EXPECT_TRUE(PipeHasItsBytes());
}

// Such a pin would go on storing to a page that a swap had given to another file.
TEST_F(Pins, AreRefusedToIoUringsRegisteredBuffers) {
  ASSERT_EQ(driver.Reserve(0, kBytes), 0);
  window.Store(0, 1);
  io_uring ring;
  ASSERT_EQ(io_uring_queue_init(4, &ring, 0), 0);
  const iovec pages{window.At(0), kBytes};
  const int result = io_uring_register_buffers(&ring, &pages, 1);
  EXPECT_TRUE(result == -EOPNOTSUPP || result == -EFAULT) << result;
  io_uring_queue_exit(&ring);
}

}  // namespace
}  // namespace mssdfs
