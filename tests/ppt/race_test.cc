// ppt_lookup() takes no lock, so it must stay right while the ranges around it change.
#include <gtest/gtest.h>

#include <atomic>
#include <thread>

#include "tests/ppt/test_zone.h"

namespace mssdfs {
namespace {

TEST(PptRace, LookupsAreUndisturbedByChangesToTheirNeighbours) {
  // Under one of these, tables come and go. Under the other, a 2 MiB page is split.
  constexpr uint64_t kHole = kTopPages + 1;
  constexpr uint64_t kBacked = 1;
  Random random;
  TestZone zone(8 * kHugePages);
  std::atomic<uint64_t> wrong = 0;

  for (int round = 0; round < Scaled(20); ++round) {
    ASSERT_EQ(zone.Reserve(0, kHugePages), 0);
    const uint64_t* const backed = zone.Words(kBacked);
    std::atomic<bool> started = false;
    std::jthread reader([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        ppt_run run{};
        wrong += ppt_lookup(zone.table(), kHole, &run) != 0 || run.page != 0;
        wrong += zone.Words(kBacked) != backed;
        started = true;
      }
    });
    while (!started) std::this_thread::yield();
    for (int i = 0; i < 100; ++i) {
      const uint64_t pages = random.Skewed(100);
      ASSERT_EQ(zone.Reserve(kHole + 1, pages), 0);
      ASSERT_EQ(zone.Swap(kHole + 1, kBacked + 1, pages), 0);
      ASSERT_EQ(zone.Release(kHole + 1, pages), 0);
      // The freed tables return as tables in which the hole's entry is in use.
      ASSERT_EQ(zone.Reserve(kHole + kTopPages, 1), 0);
      ASSERT_EQ(zone.Release(kHole + kTopPages, 1), 0);
    }
    reader = {};
    ASSERT_EQ(zone.Release(0, kHugePages), 0);
  }
  EXPECT_EQ(wrong, 0u);
}

}  // namespace
}  // namespace mssdfs
