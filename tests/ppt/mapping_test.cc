// Reserve, release and pswap on a healthy zone.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>

#include "tests/ppt/test_zone.h"
#include "tests/ppt/zone_model.h"

namespace mssdfs {
namespace {

using testing::IsEmpty;

// The parameters are the zone's size in 2 MiB chunks, and its groups. The small zones are full most
// of the time.
class PptModel : public testing::TestWithParam<std::tuple<int, int>> {};

TEST_P(PptModel, RandomOperationsAgreeWithTheModel) {
  const auto [chunks, groups] = GetParam();
  const auto choose = groups == 0 ? ZoneOperation::Choose : ZoneOperation::ChooseForGroups;
  Random random(chunks);
  TestZone zone(chunks * kHugePages, groups);
  const uint64_t free_at_first = zone.free_pages();
  ASSERT_EQ(zone.Reserve(kFlagPage, 1, PPT_RESERVE_ZERO), 0);
  ZoneContent model = {{kFlagPage, 0}};
  int done[3] = {};
  for (int i = 0; i < Scaled(groups == 0 ? 1000 : 400); ++i) {
    TagNewPages(zone, model, random);
    const ZoneOperation operation = choose(random, 3 * kHugePages);
    SCOPED_TRACE(operation.ToString());
    const uint64_t free_before = zone.free_pages();
    const size_t backed_before = model.size();
    const int error = operation.RunOn(zone);
    if (error == 0) {
      model = ContentAfter(model, operation);
      ++done[operation.kind];
    } else {
      ASSERT_EQ(error, -ENOSPC);
      ASSERT_NE(operation.kind, ZoneOperation::kRelease);
      ASSERT_LT(free_before, operation.kind == ZoneOperation::kSwap ? 64 : operation.pages + 64);
    }
    if (operation.kind == ZoneOperation::kReserve) {
      ASSERT_EQ(zone.count(), model.size() - backed_before);
    } else if (operation.kind == ZoneOperation::kSwap) {
      ASSERT_EQ(zone.Words(kFlagPage)[kFlagWord], error == 0 ? 1u : 0u);
    }
    ASSERT_LE(ppt_estimate_free_pages(zone.table()), zone.free_pages());
    ASSERT_GE(ppt_estimate_free_pages(zone.table()), zone.free_pages() - zone.free_pages() / 16);
    if (random.OneIn(groups == 0 ? 10 : 50)) {
      ASSERT_EQ(zone.Restart(), 0);
    }
    ASSERT_TRUE(ReadContent(zone) == model);
    ASSERT_THAT(zone.Check(), IsEmpty());
  }
  EXPECT_THAT(done, testing::Each(testing::Gt(0)));
  ASSERT_EQ(zone.Release(0, PPT_VIRTUAL_PAGES), 0);
  // The groups' common table stays.
  EXPECT_EQ(zone.free_pages(), free_at_first - (groups == 0 ? 0 : 1));
}

INSTANTIATE_TEST_SUITE_P(, PptModel,
                         testing::Combine(testing::Values(1, 4, 32), testing::Values(0, 4)));

TEST(PptSwap, AGigabyteAndItsEdgesTakeFourPairsOfEntries) {
  constexpr uint64_t kPages = 262658;  // 1 + 512 + 512 * 512 + 1
  constexpr uint64_t kA = kGigaPages - kHugePages - 1;
  constexpr uint64_t kB = kA + 4 * kGigaPages;
  TestZone zone(2 * kGigaPages + 8 * kHugePages);
  ASSERT_EQ(zone.Reserve(kA, kPages), 0);
  ASSERT_EQ(zone.Reserve(kB, kPages), 0);
  const ZoneContent swapped =
      ContentAfter(zone.Translate(), {ZoneOperation::kSwap, kA, kB, kPages});

  ASSERT_EQ(zone.Swap(kA, kB, kPages), 0);
  EXPECT_EQ(zone.count(), 4u);
  EXPECT_TRUE(zone.Translate() == swapped);
  EXPECT_THAT(zone.Check(), IsEmpty());
}

TEST(PptSwap, LeavesTheFlagToItsOwnerAfterwards) {
  TestZone zone(kHugePages);
  ASSERT_EQ(zone.Reserve(0, 3), 0);
  ASSERT_EQ(zone.Swap(1, 2, 1, 0), 0);
  *zone.Words(0) = 77;
  ASSERT_EQ(zone.Restart(), 0);
  EXPECT_EQ(*zone.Words(0), 77u);
}

TEST(PptSwap, APageThatMovesIntoAHoleIsAlwaysInOneOfItsTwoPlaces) {
  TestZone zone(kHugePages);
  ASSERT_EQ(zone.Reserve(1, 1), 0);
  zone.Checkpoint();
  for (const auto& [a, b] : {std::pair(1, 9), std::pair(9, 1)}) {
    for (uint64_t step = 0; step <= zone.media().steps() + 1; ++step) {
      zone.RollBack();
      zone.media().StopAt(step);
      ASSERT_EQ(zone.Swap(a, b, 1), 0);
      zone.media().Kill();
      ASSERT_TRUE(zone.Words(1) != nullptr || zone.Words(9) != nullptr) << step;
    }
  }
}

TEST(PptReserve, UsesAHugePageForEachWholeAlignedChunk) {
  TestZone zone(4 * kHugePages);
  ASSERT_EQ(zone.Reserve(kHugePages - 1, kHugePages + 2), 0);
  for (uint64_t page : {kHugePages - 1, kHugePages, 2 * kHugePages - 1, 2 * kHugePages}) {
    ppt_run run{};
    ASSERT_EQ(ppt_lookup(zone.table(), page, &run), 0);
    EXPECT_EQ(run.huge, page / kHugePages == 1) << page;
  }
}

TEST(PptReserve, ZeroesEveryByteOfAUsedPageWhenAsked) {
  constexpr uint64_t kPages = kHugePages + 100;
  TestZone zone(2 * kHugePages);
  ASSERT_EQ(zone.Reserve(0, kPages), 0);
  for (uint64_t page = 0; page < kPages; ++page) std::fill_n(zone.Words(page), 512, ~0ULL);
  ASSERT_EQ(zone.Release(0, kPages), 0);
  ASSERT_EQ(zone.Reserve(kTopPages, kPages, PPT_RESERVE_ZERO), 0);
  for (uint64_t page = kTopPages; page < kTopPages + kPages; ++page) {
    ASSERT_EQ(std::count(zone.Words(page), zone.Words(page) + 512, 0), 512) << page;
  }
}

TEST(PptReserve, LeavesWhatTheCallerKeepsFree) {
  TestZone zone(kHugePages);
  EXPECT_EQ(zone.Reserve(0, 200, 0, 350), -ENOSPC);
  EXPECT_EQ(zone.Reserve(0, 1, 0, UINT64_MAX), -ENOSPC);
  EXPECT_EQ(zone.Reserve(0, 100, 0, 350), 0);
  EXPECT_GE(zone.free_pages(), 350u);
}

TEST(PptRelease, FreesMoreScatteredPagesThanOneRecordHolds) {
  TestZone zone(8 * kHugePages);
  const uint64_t free_at_first = zone.free_pages();
  for (uint64_t page = 0; page < 3000; page += 2) ASSERT_EQ(zone.Reserve(page, 1), 0);
  ASSERT_EQ(zone.Release(0, 3000), 0);
  EXPECT_EQ(zone.free_pages(), free_at_first);
  EXPECT_THAT(zone.Check(), IsEmpty());
}

TEST(PptArguments, BadOnesAreRefusedAndChangeNothing) {
  constexpr uint64_t kEnd = PPT_VIRTUAL_PAGES;
  TestZone zone(kHugePages);
  ASSERT_EQ(zone.Reserve(0, 30), 0);
  zone.media().StopAt(TestMedia::kNever);

  const std::pair<uint64_t, uint64_t> ranges[] = {
      {kEnd, 1}, {kEnd - 1, 2}, {100, UINT64_MAX}, {UINT64_MAX, 2}, {0, kEnd + 1}};
  for (const auto& [first, pages] : ranges) {
    EXPECT_EQ(zone.Reserve(first, pages), -EINVAL) << first;
    EXPECT_EQ(zone.Release(first, pages), -EINVAL) << first;
    EXPECT_EQ(zone.Swap(first, 50, pages), -EINVAL) << first;
    EXPECT_EQ(zone.Swap(50, first, pages), -EINVAL) << first;
  }
  EXPECT_EQ(zone.Reserve(100, 1, 2), -EINVAL) << "an unknown flag";
  EXPECT_EQ(zone.Swap(1, 1, 1), -EINVAL);
  EXPECT_EQ(zone.Swap(1, 5, 5), -EINVAL);
  EXPECT_EQ(zone.Swap(5, 1, 5), -EINVAL);
  EXPECT_EQ(zone.Swap(1, 10, 5, 4), -EINVAL) << "an unaligned flag";
  EXPECT_EQ(zone.Swap(1, 10, 5, 5 * PPT_PAGE_SIZE), -EINVAL) << "a flag in the first range";
  EXPECT_EQ(zone.Swap(1, 10, 5, 10 * PPT_PAGE_SIZE), -EINVAL) << "a flag in the second";
  EXPECT_EQ(zone.Swap(1, 10, 5, 30 * PPT_PAGE_SIZE), -EINVAL) << "a flag in a hole";
  EXPECT_EQ(zone.Swap(1, 10, 5, kEnd * PPT_PAGE_SIZE), -EINVAL) << "a flag beyond the space";
  ppt_run run{};
  EXPECT_EQ(ppt_lookup(zone.table(), kEnd, &run), -EINVAL);
  EXPECT_EQ(zone.media().steps(), 0u);
}

TEST(PptArguments, EmptyRangesDoNothing) {
  TestZone zone(kHugePages);
  ASSERT_EQ(zone.Reserve(0, 30), 0);
  const TestZone::Translations before = zone.Translate();
  for (uint64_t first : {uint64_t{0}, uint64_t{5}, uint64_t{PPT_VIRTUAL_PAGES}}) {
    EXPECT_EQ(zone.Reserve(first, 0), 0);
    EXPECT_EQ(zone.Release(first, 0), 0);
    EXPECT_EQ(zone.Swap(first, 9, 0), 0);
  }
  EXPECT_EQ(zone.Translate(), before);
  EXPECT_THAT(zone.Check(), IsEmpty());
}

TEST(PptFullZone, RefusalsChangeNothingAndReleaseStillWorks) {
  TestZone zone(4 * kHugePages);
  const uint64_t free_at_first = zone.free_pages();
  ASSERT_EQ(zone.Reserve(0, 3 * kHugePages), 0);
  uint64_t end = kGigaPages;
  while (zone.Reserve(end, 1) == 0) ++end;
  // Each swap into empty space takes tables, out of the pages that a reservation leaves.
  TestZone::Translations before;
  int error = 0;
  for (uint64_t top = 1; error == 0; ++top) {
    before = zone.Translate();
    error = zone.Swap(--end, top * kTopPages, 1);
  }
  EXPECT_EQ(error, -ENOSPC);
  EXPECT_EQ(zone.Reserve(2 * kGigaPages, 1), -ENOSPC);
  EXPECT_EQ(zone.Reserve(0, kHugePages), 0) << "what is backed needs no page";
  EXPECT_TRUE(zone.Translate() == before);
  EXPECT_THAT(zone.Check(), IsEmpty());

  EXPECT_EQ(zone.Release(kHugePages - 1, 2), 0) << "splits two 2 MiB pages";
  EXPECT_EQ(zone.Release(2 * kHugePages + 5, 1), 0);
  EXPECT_EQ(zone.Translate().size(), before.size() - 3);
  EXPECT_EQ(zone.Release(0, PPT_VIRTUAL_PAGES), 0);
  EXPECT_EQ(zone.free_pages(), free_at_first);
}

}  // namespace
}  // namespace mssdfs
