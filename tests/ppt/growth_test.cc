// Extending a table over a larger zone.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>

#include "tests/ppt/test_zone.h"

namespace mssdfs {
namespace {

using testing::IsEmpty;

// Returns the next virtual page.
uint64_t TakeEveryPage(TestZone& zone, uint64_t page) {
  for (const uint64_t step : {kHugePages, uint64_t{1}}) {
    while (zone.Reserve(page, step, PPT_RESERVE_ZERO) == 0) page += step;
  }
  return page;
}

TEST(PptGrow, GivesAFullZoneEveryNewPageTimeAndAgain) {
  for (const uint64_t groups : {0, 4}) {
    TestZone zone(4 * kHugePages);
    ASSERT_EQ(zone.FormatPart(kHugePages), 0);
    ASSERT_EQ(groups == 0 ? 0 : zone.Divide(groups), 0);
    uint64_t page = 0;
    for (const uint64_t chunks : {2, 4}) {
      page = TakeEveryPage(zone, page);
      const TestZone::Translations before = zone.Translate();
      const uint64_t free_after = zone.free_pages() + chunks * kHugePages - zone.table()->pages;
      ASSERT_EQ(zone.Grow(chunks * kHugePages), 0);
      EXPECT_EQ(zone.Grow(chunks * kHugePages), 0);
      EXPECT_EQ(zone.Grow(kHugePages), -EINVAL);
      EXPECT_EQ(zone.free_pages(), free_after);
      EXPECT_EQ(ppt_estimate_free_pages(zone.table()), free_after);
      EXPECT_EQ(zone.Translate(), before);
    }
    EXPECT_GT(TakeEveryPage(zone, page), 4 * kHugePages - 50);
    ASSERT_EQ(zone.Restart(), 0);
    EXPECT_THAT(zone.Check(), IsEmpty());
  }
}

TEST(PptGrow, NeverHandsOutItsBitmapAndHasItsHeaderRestored) {
  TestZone zone(2 * kHugePages);
  ASSERT_EQ(zone.FormatPart(kHugePages), 0);
  ASSERT_EQ(zone.Divide(4), 0);
  ASSERT_EQ(zone.Grow(2 * kHugePages), 0);
  ASSERT_EQ(zone.Reserve(0, 700), 0);
  const TestZone::Translations before = zone.Translate();
  ppt_header(zone.table())->geometry.growth ^= kHugePages;
  EXPECT_EQ(zone.Open(), -EUCLEAN);
  ASSERT_EQ(zone.RestoreHeader(4, kHugePages), 0);
  ASSERT_EQ(zone.Restart(), 0);
  EXPECT_THAT(zone.Check(), IsEmpty());
  EXPECT_EQ(zone.Translate(), before);

  *zone.Entry(0, 0) = (2 * kHugePages - 1) * PPT_PAGE_SIZE | PPT_ENTRY_PRESENT;
  EXPECT_THAT(zone.Check(), testing::Contains(PPT_PROBLEM_BAD_ENTRY));
}

// Counts the cuts of a growth after which the table is neither as it was nor grown.
int CountBrokenGrowths(TestZone& zone) {
  Random random;
  TestMedia& media = zone.media();
  std::fill_n(media.base(), media.bytes(), 0x5a);
  EXPECT_EQ(zone.FormatPart(kHugePages), 0);
  EXPECT_EQ(zone.Reserve(0, 100), 0);
  const TestZone::Translations before = zone.Translate();
  zone.Checkpoint();
  int broken = 0;
  for (int i = 0; i < 100 && broken == 0; ++i) {
    const uint64_t stop = random.Below(16);
    zone.RollBack();
    media.StopAt(stop);
    EXPECT_EQ(ppt_grow(zone.table(), media.bytes()), 0);
    const bool returned = media.steps() <= stop;
    media.CutPower(random);
    broken += zone.Restart() != 0 || !zone.Check().empty() || zone.Translate() != before ||
              (returned && zone.table()->pages != 2 * kHugePages);
    media.RollBack();
  }
  return broken;
}

TEST(PptGrow, IsWholeOrAbsentAfterAPowerCut) {
  TestZone zone(2 * kHugePages);
  EXPECT_EQ(CountBrokenGrowths(zone), 0);
  for (ppt_site site : {PPT_SITE_FRESH_PAGE_FLUSH, PPT_SITE_RETIRE_FENCE, PPT_SITE_MAGIC_FLUSH}) {
    TestZone careless(2 * kHugePages);
    careless.media().Drop(site);
    EXPECT_GT(CountBrokenGrowths(careless), 0) << "site " << site;
  }
}

}  // namespace
}  // namespace mssdfs
