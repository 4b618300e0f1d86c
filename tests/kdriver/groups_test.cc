// A divided table, whose groups change under different locks.
#include <thread>
#include <vector>

#include "tests/kdriver/driver.h"
#include "tests/ppt/test_zone.h"
#include "tests/support/random.h"

namespace mssdfs {
namespace {

using Groups = DriverTest;

constexpr uint64_t SpaceOf(uint64_t group) { return GroupSpacePage(group) * kSmall; }

TEST_F(Groups, AreMadeOnceAndKeepEveryPage) {
  ASSERT_EQ(driver.Reserve(SpaceOf(1), kSmall), 0);
  window.Store(SpaceOf(1), 7);
  const uint64_t free_before = driver.Info().free_bytes;
  const mssd_divide with_spare = {4, 1};
  EXPECT_EQ(driver.Call(MSSD_IOC_DIVIDE, &with_spare), EINVAL);
  EXPECT_EQ(driver.Divide(0), EINVAL);
  EXPECT_EQ(driver.Divide(PPT_MAX_GROUPS + 1), EINVAL);
  EXPECT_EQ(Driver(kMemoryNode, O_RDONLY).Divide(4), EBADF);
  ASSERT_EQ(driver.Divide(PPT_MAX_GROUPS), 0);
  EXPECT_EQ(driver.Divide(PPT_MAX_GROUPS), 0);
  EXPECT_EQ(driver.Divide(4), EEXIST);
  EXPECT_EQ(driver.Info().free_bytes, free_before - PPT_MAX_GROUPS * kSmall);
  EXPECT_EQ(window.Load(SpaceOf(1)), 7u);

  ASSERT_EQ(driver.Reserve(SpaceOf(1), 9 * kSmall), 0);
  const Window zone(driver, MSSD_ZONE_WINDOW, kSmall, PROT_READ);
  EXPECT_EQ(zone.Load(offsetof(struct ppt_header_page, free_estimate)) * kSmall,
            driver.Info().free_bytes);
  EXPECT_EQ(driver.Release(0, kVirtualBytes), 0) << "it takes every lock";
}

TEST_F(Groups, GrowOverMoreOfTheZone) {
  ASSERT_EQ(driver.Format({kHuge, 0}), 0);
  ASSERT_EQ(driver.Divide(4), 0);
  ASSERT_EQ(driver.Reserve(0, kSmall), 0);
  window.Store(0, 7);
  ASSERT_EQ(driver.Reserve(kHuge, kHuge), ENOSPC);
  const auto grow = [this](const mssd_grow& request) {
    return driver.Call(MSSD_IOC_GROW, &request);
  };
  EXPECT_EQ(grow({3 * kHuge, 1}), EINVAL);
  EXPECT_EQ(grow({driver.Info().zone_bytes + kHuge, 0}), EINVAL);
  const uint64_t free_before = driver.Info().free_bytes;
  ASSERT_EQ(grow({3 * kHuge, 0}), 0);
  EXPECT_EQ(grow({2 * kHuge, 0}), EINVAL);
  EXPECT_EQ(driver.Info().free_bytes, free_before + 2 * kHuge);
  EXPECT_EQ(driver.Reserve(kHuge, 2 * kHuge), 0);
  EXPECT_EQ(window.Load(0), 7u);
}

// The zone is small, so the threads compete for its chunks and its last pages.
TEST_F(Groups, RaceWithoutSharingOrLosingAPage) {
  ASSERT_EQ(driver.Format({3 * kHuge, 0}), 0);
  ASSERT_EQ(driver.Divide(4), 0);
  ASSERT_EQ(driver.Reserve(SpaceOf(3), kSmall), 0);
  const uint64_t free_at_first = driver.Info().free_bytes;
  const auto work = [this](uint64_t thread) {
    Random random(thread);
    for (int round = 0; round < Scaled(50); ++round) {
      uint64_t start = SpaceOf(thread);
      const uint64_t bytes = random.Skewed(kHugePages) * kSmall;
      const int reserved = driver.Reserve(start, bytes);
      ASSERT_TRUE(reserved == 0 || reserved == ENOSPC);
      if (reserved != 0) continue;
      const uint64_t tag = random.Next();
      for (uint64_t at = 0; at < bytes; at += kSmall) window.Store(start + at, tag + at);
      const uint64_t other = SpaceOf(random.Below(5)) + (thread + 1) * 2 * kHuge;
      const int swapped = driver.Swap(start, other, bytes);
      ASSERT_TRUE(swapped == 0 || swapped == ENOSPC);
      if (swapped == 0) start = other;
      for (uint64_t at = 0; at < bytes; at += kSmall) ASSERT_EQ(window.Load(start + at), tag + at);
      ASSERT_EQ(driver.Release(start, bytes), 0);
      ASSERT_EQ(window.Load(start), 0u);
    }
  };
  {
    std::vector<std::jthread> threads;
    for (uint64_t thread = 0; thread < 3; ++thread) threads.emplace_back(work, thread);
  }
  EXPECT_EQ(driver.Info().free_bytes, free_at_first);
}

}  // namespace
}  // namespace mssdfs
