// Dividing a table, and logs that work beside one that has stopped.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "tests/ppt/test_zone.h"
#include "tests/ppt/zone_model.h"

namespace mssdfs {
namespace {

using testing::IsEmpty;

TEST(PptDivide, TakesAPageForEachGroupAndMayBeRepeated) {
  TestZone zone(2 * kHugePages);
  ASSERT_EQ(zone.Reserve(GroupSpacePage(1) - 5, 10), 0);
  const TestZone::Translations before = zone.Translate();
  const uint64_t free_before = zone.free_pages();
  EXPECT_EQ(zone.Divide(0), -EINVAL);
  EXPECT_EQ(zone.Divide(PPT_MAX_GROUPS + 1), -EINVAL);
  ASSERT_EQ(zone.Divide(PPT_MAX_GROUPS), 0);
  EXPECT_EQ(zone.Divide(PPT_MAX_GROUPS), 0);
  EXPECT_EQ(zone.Divide(4), -EEXIST);
  EXPECT_EQ(zone.free_pages(), free_before - PPT_MAX_GROUPS);
  EXPECT_EQ(zone.Translate(), before);
  EXPECT_GT(ppt_header(zone.table())->geometry.version, 1u) << "which the first release refuses";
  ASSERT_EQ(zone.Reserve(PPT_VIRTUAL_PAGES - 1, 1), 0);
  ASSERT_EQ(zone.Release(0, PPT_VIRTUAL_PAGES), 0);
  EXPECT_THAT(zone.Check(), IsEmpty());
}

TEST(PptDivide, OnAFullZoneChangesNothing) {
  TestZone zone(kHugePages);
  for (uint64_t page = 0; zone.Reserve(page, 1) == 0;) ++page;
  zone.media().StopAt(TestMedia::kNever);
  EXPECT_EQ(zone.Divide(4), -ENOSPC);
  EXPECT_EQ(zone.media().steps(), 0u);
}

// Counts the cuts of a division after which the table is neither as it was nor divided.
int CountBrokenDivisions(TestZone& zone) {
  Random random;
  TestMedia& media = zone.media();
  EXPECT_EQ(zone.Reserve(0, 100), 0);
  for (uint64_t page = 0; page < 50; ++page) std::fill_n(zone.Words(page), PPT_TABLE_ENTRIES, 7);
  EXPECT_EQ(zone.Release(0, 50), 0);
  const TestZone::Translations before = zone.Translate();
  const uint64_t free_before = zone.free_pages();
  zone.Checkpoint();
  int broken = 0;
  for (int i = 0; i < 150 && broken == 0; ++i) {
    const uint64_t stop = random.Between(15, 36);
    zone.RollBack();
    media.StopAt(stop);
    EXPECT_EQ(ppt_divide(zone.table(), 4), 0);
    const bool returned = media.steps() <= stop;
    if (random.OneIn(3)) {
      media.Kill();
      media.StopAt(random.Below(12));
      zone.Restart();
    }
    media.CutPower(random);
    const bool sound = zone.Restart() == 0 && zone.Check().empty() && zone.Translate() == before;
    broken += !sound || (returned && zone.table()->groups != 4) ||
              zone.free_pages() != free_before - zone.table()->groups || zone.Divide(4) != 0 ||
              !zone.Check().empty();
    // Whatever happened, the next round must be able to open the table.
    media.RollBack();
  }
  return broken;
}

TEST(PptDivide, IsWholeOrAbsentAfterAPowerCut) {
  TestZone zone(kHugePages);
  EXPECT_EQ(CountBrokenDivisions(zone), 0);
  for (ppt_site site : {PPT_SITE_FRESH_PAGE_FLUSH, PPT_SITE_MAGIC_FLUSH}) {
    TestZone careless(kHugePages);
    careless.media().Drop(site);
    EXPECT_GT(CountBrokenDivisions(careless), 0) << "site " << site;
  }
}

class PptGroups : public testing::Test {
 protected:
  static constexpr uint64_t kZonePages = 16 * kHugePages;

  void SetUp() override {
    ASSERT_EQ(zone_.Reserve(kFlagPage, 1, PPT_RESERVE_ZERO), 0);
    for (uint64_t group = 0; group < 4; ++group)
      ASSERT_EQ(zone_.Reserve(GroupSpacePage(group), 1, PPT_RESERVE_ZERO), 0);
  }

  struct ppt_header& HeaderOf(unsigned log) {
    return *ppt_log_header(zone_.table(), log);
  }

  TestZone zone_{kZonePages, 4};
};

TEST_F(PptGroups, OneGroupGetsEveryPageWhateverTheOthersHaveOnCredit) {
  constexpr uint64_t kKeptFromReserve = 24;
  constexpr uint64_t kKeepFree = 100;
  ASSERT_LT(ppt_estimate_free_pages(zone_.table()), zone_.free_pages());
  uint64_t page = GroupSpacePage(2) + 1;
  for (const uint64_t keep_free : {kKeepFree, uint64_t{0}}) {
    // The others hold chunks and credit again.
    for (const uint64_t group : {0, 1, 3}) {
      ASSERT_EQ(zone_.Reserve(GroupSpacePage(group) + 1, 9), 0);
      ASSERT_EQ(zone_.Release(GroupSpacePage(group) + 1, 9), 0);
    }
    int error = 0;
    while ((error = zone_.Reserve(page, 1, 0, keep_free)) == 0) ++page;
    EXPECT_EQ(error, -ENOSPC);
    EXPECT_EQ(zone_.free_pages(), kKeptFromReserve + keep_free);
    EXPECT_EQ(ppt_estimate_free_pages(zone_.table()), zone_.free_pages());
  }
  EXPECT_THAT(zone_.Check(), IsEmpty());
}

TEST_F(PptGroups, TheEstimateIsExactWhileOneGroupWorks) {
  ASSERT_EQ(zone_.Restart(), 0);
  for (const uint64_t first : {GroupSpacePage(1) + 1, kTopPages}) {
    ASSERT_EQ(zone_.Reserve(first, 700), 0);
    EXPECT_EQ(ppt_estimate_free_pages(zone_.table()), zone_.free_pages());
    ASSERT_EQ(zone_.Release(first, 3), 0);
    EXPECT_EQ(ppt_estimate_free_pages(zone_.table()), zone_.free_pages());
  }
}

// The part of the content that lies in one group's space.
ZoneContent InGroup(ZoneContent content, uint64_t group) {
  std::erase_if(content, [group](const auto& page) {
    return page.first - GroupSpacePage(group) >= PPT_GROUP_SPACE_PAGES;
  });
  return content;
}

bool IsWholeOrAbsent(const ZoneOperation& operation, const ZoneContent& before,
                     const ZoneContent& found) {
  const ZoneContent after = ContentAfter(before, operation);
  if (operation.kind != ZoneOperation::kReserve) return found == before || found == after;
  return std::ranges::includes(found, before) && std::ranges::includes(after, found);
}

// Each group stops somewhere in an operation. Then the power is cut, or their owners die.
TEST_F(PptGroups, SeveralLogsAreFinishedWhereverTheyStop) {
  constexpr uint64_t kWriters = 3;
  Random random;
  TestMedia& media = zone_.media();
  zone_.Checkpoint();
  for (int round = 0; round < Scaled(150); ++round) {
    SCOPED_TRACE(round);
    // This mixes the groups' pages in the chunks.
    const auto near_start = [&] { return GroupSpacePage(random.Below(kWriters)) + 7 * kHugePages; };
    zone_.Swap(near_start(), near_start(), random.Skewed(2 * kHugePages));
    ZoneContent before = ReadContent(zone_);
    TagNewPages(zone_, before, random);
    std::array<ZoneOperation, kWriters> operations{};
    const uint64_t first = random.Below(kWriters);
    for (uint64_t turn = 0; turn < kWriters; ++turn) {
      const uint64_t group = (first + turn) % kWriters;
      operations[group] = ZoneOperation::ChooseInGroup(random, kHugePages, group);
      media.StopAt(random.Skewed(2000) - 1);
      // The operations share a flag, which the other tests look at.
      const int error = operations[group].RunOn(zone_);
      ASSERT_THAT(error, testing::AnyOf(0, -ENOSPC));
      zone_.Freeze(ppt_one_log(group));
    }
    if (random.OneIn(2)) {
      ASSERT_EQ(zone_.Repair(), 0);
    } else {
      media.CutPower(random);
      ASSERT_EQ(zone_.Restart(), 0);
    }
    ASSERT_THAT(zone_.Check(), IsEmpty());
    ASSERT_LE(ppt_estimate_free_pages(zone_.table()), zone_.free_pages());
    ASSERT_GE(ppt_estimate_free_pages(zone_.table()), zone_.free_pages() * 15 / 16);
    const ZoneContent found = ReadContent(zone_);
    for (uint64_t group = 0; group < kWriters; ++group) {
      ASSERT_TRUE(IsWholeOrAbsent(operations[group], InGroup(before, group), InGroup(found, group)))
          << operations[group].ToString();
      if (zone_.free_pages() < kZonePages / 2) {
        ASSERT_EQ(zone_.Release(GroupSpacePage(group) + 1, PPT_GROUP_SPACE_PAGES - 1), 0);
      }
    }
  }
}

// It would be freed again when the stopped log's record is replayed.
TEST_F(PptGroups, APageIsNotTakenWhileTheRecordThatFreedItIsLive) {
  ASSERT_EQ(zone_.Reserve(GroupSpacePage(0) + 1, 2), 0);
  ASSERT_EQ(zone_.Swap(GroupSpacePage(0) + 1, GroupSpacePage(1) + 1, 1), 0);
  const uint64_t* const freed = zone_.Words(GroupSpacePage(1) + 1);
  ASSERT_EQ(zone_.Reserve(GroupSpacePage(0) + 3, 1), 0);
  ASSERT_EQ(zone_.Release(GroupSpacePage(1) + 1, 1), 0);
  zone_.Freeze(ppt_one_log(1));
  ASSERT_EQ(zone_.Reserve(GroupSpacePage(0) + 4, 1), 0);
  EXPECT_NE(zone_.Words(GroupSpacePage(0) + 4), freed);
  EXPECT_EQ(zone_.Release(GroupSpacePage(0) + 2, 1), 0) << "freeing in that chunk does not wait";
}

TEST_F(PptGroups, ALostHeaderIsRestoredWithItsGroups) {
  const TestZone::Translations before = zone_.Translate();
  const uint64_t main_count = HeaderOf(PPT_MAIN_LOG).free_pages;
  // A file's page that imitates a group's.
  const uint64_t imitation = before.back().second;
  const ppt_group_label label = {PPT_GROUP_MAGIC, 1, imitation, {}};
  std::memcpy(ppt_page(zone_.table(), imitation), &label, sizeof(label));

  std::memset(zone_.media().base(), 0, PPT_PAGE_SIZE);
  HeaderOf(PPT_MAIN_LOG).free_pages = main_count;
  ASSERT_EQ(zone_.RestoreHeader(4), 0);
  ASSERT_EQ(zone_.Restart(), 0);
  EXPECT_THAT(zone_.Check(), IsEmpty());

  // The caller may not know of the groups.
  HeaderOf(PPT_MAIN_LOG).geometry = {};
  ASSERT_EQ(zone_.RestoreHeader(0), 0);
  EXPECT_EQ(zone_.table()->groups, 4u);

  // Nothing says where this group's page was.
  HeaderOf(2).label = {};
  ppt_header_page(zone_.table())->directory.pages[2] ^= 1;
  ASSERT_EQ(zone_.Open(), -EUCLEAN);
  ASSERT_EQ(zone_.RestoreHeader(4), 0);
  zone_.Check(/*repair=*/true);
  ASSERT_EQ(zone_.Restart(), 0);
  EXPECT_THAT(zone_.Check(), IsEmpty());
  EXPECT_EQ(zone_.Translate(), before);
}

TEST_F(PptGroups, DamageToAGroupsPageIsFoundAndMended) {
  ASSERT_EQ(zone_.Restart(), 0);
  const uint64_t free_before = zone_.free_pages();
  HeaderOf(1).label.group = 9;
  HeaderOf(2).free_pages += kZonePages;
  *zone_.Entry(kFlagPage + 1, 0) = ppt_group_page(zone_.table(), 3) * PPT_PAGE_SIZE | 1;
  EXPECT_EQ(zone_.Restart(), -EUCLEAN);
  EXPECT_THAT(zone_.Check(/*repair=*/true),
              testing::UnorderedElementsAre(PPT_PROBLEM_GROUP_LABEL, PPT_PROBLEM_SHARED_PAGE,
                                            PPT_PROBLEM_FREE_COUNT));
  ASSERT_EQ(zone_.Restart(), 0);
  EXPECT_THAT(zone_.Check(), IsEmpty());
  EXPECT_EQ(zone_.free_pages(), free_before);

  HeaderOf(1).task = {
      PPT_TASK_RELEASE, GroupSpacePage(2), GroupSpacePage(2), 1, 0, PPT_NO_FLAG, {}};
  EXPECT_EQ(zone_.Restart(), -EUCLEAN) << "a task in another group's space";
  EXPECT_NE(zone_.Words(GroupSpacePage(2)), nullptr);
}

}  // namespace
}  // namespace mssdfs
