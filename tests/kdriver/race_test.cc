// Faults racing with changes to the table. A mapping that outlives a change shows a wrong tag.
#include <atomic>
#include <csignal>
#include <functional>
#include <thread>
#include <vector>

#include "tests/kdriver/driver.h"
#include "tests/support/random.h"

namespace mssdfs {
namespace {

class Race : public DriverTest, public testing::WithParamInterface<uint64_t> {
 protected:
  // Threads that each repeat `touch` until the result is destroyed.
  static std::vector<std::jthread> KeepDoing(const std::function<void(Random&)>& touch) {
    std::vector<std::jthread> threads;
    for (uint64_t stream = 1; stream <= 2; ++stream) {
      threads.emplace_back([touch, stream](const std::stop_token& stop) {
        Random random(stream);
        while (!stop.stop_requested()) touch(random);
      });
    }
    return threads;
  }

  uint64_t AnyPage(Random& random) const { return random.Below(bytes / kSmall) * kSmall; }

  static constexpr uint64_t kA = 2 * kHuge;
  static constexpr uint64_t kB = 6 * kHuge;
  const uint64_t bytes = GetParam();
};

TEST_P(Race, NoFaultSurvivesASwap) {
  for (const uint64_t start : {kA, kB}) {
    ASSERT_EQ(driver.Reserve(start, bytes), 0);
    for (uint64_t at = 0; at < bytes; at += kSmall) window.Store(start + at, start + at);
  }
  std::atomic<uint64_t> loads = 0;
  const auto readers = KeepDoing([&](Random& random) {
    const uint64_t at = AnyPage(random);
    const uint64_t tag = window.Load(random.Pick({kA, kB}) + at);
    if (tag != kA + at && tag != kB + at) ADD_FAILURE() << "offset " << at << " shows " << tag;
    ++loads;
  });
  Random random;
  for (int swaps = 1; swaps <= Scaled(1000) || loads == 0; ++swaps) {
    ASSERT_EQ(driver.Swap(kA, kB, bytes), 0);
    const uint64_t at = AnyPage(random);
    ASSERT_EQ(window.Load(kA + at), (swaps % 2 == 1 ? kB : kA) + at);
    ASSERT_EQ(window.Load(kB + at), (swaps % 2 == 1 ? kA : kB) + at);
  }
}

// The pages that A gives up go to B at once, where a store through a stale mapping would show.
TEST_P(Race, NoFaultSurvivesAReleaseOrAReserve) {
  constexpr uint64_t kScribble = 8;
  const auto others = KeepDoing([&](Random& random) {
    const uint64_t at = kA + AnyPage(random);
    EXPECT_EQ(window.SignalOfLoad(at), 0);
    const int number = window.SignalOfStore(at + kScribble);
    EXPECT_TRUE(number == 0 || number == SIGBUS);
  });
  Random random;
  for (int round = 1; round <= Scaled(200); ++round) {
    const uint64_t at = AnyPage(random);
    ASSERT_EQ(driver.Reserve(kA, bytes), 0);
    ASSERT_EQ(window.SignalOfStore(kA + at, round), 0);
    ASSERT_EQ(window.Load(kA + at), static_cast<uint64_t>(round));
    ASSERT_EQ(driver.Release(kA, bytes), 0);
    ASSERT_EQ(driver.Reserve(kB, bytes), 0);
    ASSERT_EQ(window.Load(kA + at), 0u);
    for (uint64_t page = 0; page < bytes; page += kSmall) {
      ASSERT_EQ(window.Load(kB + page + kScribble), 0u);
    }
    ASSERT_EQ(driver.Release(kB, bytes), 0);
  }
}

// A hole falls back to a 4 KiB fault, while a thread just behind it finds a 2 MiB page.
TEST_P(Race, FaultsOfBothSizesMeetInAnUntouchedSlot) {
  std::atomic<uint64_t> slot = 0;
  const auto readers =
      KeepDoing([&](Random& random) { EXPECT_EQ(window.Load(slot + AnyPage(random) + 8), 0u); });
  for (int round = 1; round <= Scaled(200); ++round) {
    slot = round * kHuge;
    ASSERT_EQ(driver.Reserve(slot, bytes), 0);
    ASSERT_EQ(window.SignalOfStore(slot), 0);
    ASSERT_EQ(driver.Release(slot, bytes), 0);
  }
}

INSTANTIATE_TEST_SUITE_P(, Race, testing::Values(8 * kSmall, kHuge),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace mssdfs
