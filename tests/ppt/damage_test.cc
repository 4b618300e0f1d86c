// Damaged media gives an error, never a crash, and the checker repairs it.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "tests/ppt/test_zone.h"
#include "tests/ppt/zone_model.h"

namespace mssdfs {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::IsEmpty;

class PptDamage : public testing::Test {
 protected:
  static constexpr uint64_t kZonePages = 4 * kHugePages;

  void SetUp() override {
    free_at_first_ = zone_.free_pages();
    ASSERT_EQ(zone_.Reserve(0, 20), 0);
    ASSERT_EQ(zone_.Reserve(kHugePages, kHugePages), 0);
    ASSERT_EQ(zone_.Reserve(kTopPages, 1), 0);
    zone_.media().Checkpoint();
  }

  struct ppt_header& header() {
    return *ppt_header(zone_.table());
  }

  void ExpectRepairable() {
    zone_.Check(/*repair=*/true);
    EXPECT_THAT(zone_.Check(), IsEmpty());
    EXPECT_EQ(zone_.Restart(), 0);
    EXPECT_EQ(zone_.Release(0, PPT_VIRTUAL_PAGES), 0);
    EXPECT_EQ(zone_.free_pages(), free_at_first_);
  }

  TestZone zone_{kZonePages};
  uint64_t free_at_first_ = 0;
};

TEST_F(PptDamage, EveryFunctionRefusesABadEntryAtEveryLevel) {
  constexpr uint64_t kInside = 100 * PPT_PAGE_SIZE;
  for (int level = 0; level <= PPT_TOP_LEVEL; ++level) {
    for (uint64_t entry : std::initializer_list<uint64_t>{
             kZonePages * PPT_PAGE_SIZE | 1, PPT_LOG_PAGE * PPT_PAGE_SIZE | 1, kInside, kInside | 5,
             kInside | 3, kZonePages * PPT_PAGE_SIZE | 3, UINT64_MAX}) {
      SCOPED_TRACE(testing::Message() << "level " << level << ", entry " << std::hex << entry);
      zone_.media().RollBack();
      zone_.media().Put(zone_.Entry(3, level), entry);
      ppt_run run{};
      EXPECT_EQ(ppt_lookup(zone_.table(), 3, &run), -EUCLEAN);
      EXPECT_EQ(zone_.Reserve(0, 30), -EUCLEAN);
      EXPECT_EQ(zone_.Swap(3, kTopPages, 1), -EUCLEAN);
      EXPECT_EQ(zone_.Release(0, 30), -EUCLEAN);
      EXPECT_THAT(zone_.Check(), Contains(PPT_PROBLEM_BAD_ENTRY));
      zone_.Check(/*repair=*/true);
      EXPECT_EQ(zone_.Words(3), nullptr);
      EXPECT_NE(zone_.Words(kTopPages), nullptr) << "an undamaged page stays";
      ExpectRepairable();
    }
  }
}

TEST_F(PptDamage, APageMappedTwice) {
  *zone_.Entry(4, 0) = *zone_.Entry(3, 0);
  EXPECT_THAT(zone_.Check(), Contains(PPT_PROBLEM_SHARED_PAGE));
  ExpectRepairable();
}

TEST_F(PptDamage, ATableThatContainsItself) {
  *zone_.Entry(0, 2) = *zone_.Entry(0, 3);
  EXPECT_THAT(zone_.Check(), Contains(PPT_PROBLEM_SHARED_PAGE));
  ExpectRepairable();
}

TEST_F(PptDamage, AnEmptyTable) {
  *zone_.Entry(kTopPages, 0) = 0;
  EXPECT_THAT(zone_.Check(), Contains(PPT_PROBLEM_EMPTY_TABLE));
  ExpectRepairable();
}

TEST_F(PptDamage, ABitmapThatCallsMappedPagesFree) {
  ppt_page(zone_.table(), PPT_BITMAP_PAGE)[0] = 0;
  EXPECT_EQ(zone_.Release(0, 20), -EUCLEAN);
  EXPECT_THAT(zone_.Check(), ElementsAre(PPT_PROBLEM_BITMAP));
  ExpectRepairable();
}

TEST_F(PptDamage, AWrongFreeCount) {
  header().free_pages += 1000000;
  EXPECT_THAT(zone_.Check(), ElementsAre(PPT_PROBLEM_FREE_COUNT));
  ExpectRepairable();
}

TEST_F(PptDamage, CheckingWithoutRepairWritesNothing) {
  *zone_.Entry(3, 0) = UINT64_MAX;
  zone_.media().StopAt(TestMedia::kNever);
  EXPECT_FALSE(zone_.Check().empty());
  EXPECT_EQ(zone_.media().steps(), 0u);
}

TEST_F(PptDamage, OpenNamesWhatIsWrongWithTheHeader) {
  TestMedia& media = zone_.media();
  const TestZone::Translations before = zone_.Translate();
  EXPECT_EQ(ppt_open(zone_.table(), media.base(), media.bytes() / 2, &media), -ERANGE);
  header().geometry.pages *= 2;
  EXPECT_EQ(zone_.Open(), -EUCLEAN);
  header().geometry.version++;
  EXPECT_EQ(zone_.Open(), -EPROTONOSUPPORT);
  header().geometry.magic++;
  EXPECT_EQ(zone_.Open(), -ENODATA);

  ASSERT_EQ(zone_.RestoreHeader(0), 0);
  ASSERT_EQ(zone_.Restart(), 0);
  EXPECT_TRUE(zone_.Translate() == before);
}

TEST_F(PptDamage, RecoveryRefusesAnImpossibleTask) {
  const ppt_task tasks[] = {{99, 0, 0, 0, 0, PPT_NO_FLAG, {}},
                            {PPT_TASK_RELEASE, 1, 1, UINT64_MAX, 0, PPT_NO_FLAG, {}},
                            {PPT_TASK_EXCHANGE, 0, 2, 4, 0, PPT_NO_FLAG, {}},
                            {PPT_TASK_EXCHANGE, 0, 8, 4, 5, PPT_NO_FLAG, {}},
                            {PPT_TASK_EXCHANGE, 0, 8, 4, 0, 100 * PPT_PAGE_SIZE, {}}};
  ppt_page(zone_.table(), PPT_LOG_PAGE)[0] ^= 1;  // or replay would mend the task
  for (const ppt_task& task : tasks) {
    header().task = task;
    EXPECT_EQ(zone_.Restart(), -EUCLEAN) << &task - tasks;
  }
}

TEST_F(PptDamage, RandomDamageIsSurvivedAndRepaired) {
  Random random;
  TestMedia& media = zone_.media();
  for (int round = 0; round < Scaled(300) && !HasFailure(); ++round) {
    SCOPED_TRACE(round);
    media.RollBack();
    ASSERT_EQ(zone_.Open(), 0);
    const uint64_t page = random.Pick<uint64_t>({0, kFlagPage, kHugePages, kTopPages});
    uint64_t* word = random.Pick({zone_.Entry(page, random.Between(page == kHugePages, 3)),
                                  ppt_page(zone_.table(), PPT_BITMAP_PAGE) + random.Below(32),
                                  &header().free_pages});
    media.Put(word, random.Pick<uint64_t>({*word ^ (uint64_t{1} << random.Below(24)), random.Next(),
                                           random.Below(40) * PPT_PAGE_SIZE | 1, 0}));
    for (int i = 0; i < 5; ++i) {
      ZoneOperation operation = ZoneOperation::Choose(random, kHugePages);
      if (random.OneIn(2)) operation.a = random.Pick<uint64_t>({0, 8, kHugePages});
      ASSERT_THAT(operation.RunOn(zone_), testing::AnyOf(0, -EINVAL, -ENOSPC, -EUCLEAN));
    }
    ASSERT_EQ(zone_.RestoreHeader(0), 0);
    const ppt_word no_task{offsetof(struct ppt_header, task.kind), PPT_TASK_NONE};
    ppt_rewrite(zone_.table(), &no_task, 1);
    ExpectRepairable();
  }
}

}  // namespace
}  // namespace mssdfs
