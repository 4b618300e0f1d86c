// Cuts the power before every fence of random operations, and again during recovery.
#include <gtest/gtest.h>

#include <algorithm>
#include <optional>
#include <string>

#include "tests/ppt/test_zone.h"
#include "tests/ppt/zone_model.h"

namespace mssdfs {
namespace {

constexpr uint64_t kStaleFlag = 5;

class Explorer {
 public:
  explicit Explorer(uint64_t stream, uint64_t groups = 0)
      : random_(stream), zone_(6 * kHugePages, groups) {
    EXPECT_EQ(zone_.Reserve(kFlagPage, 1, PPT_RESERVE_ZERO), 0);
    // Free pages hold old bytes, so that zeroing that is lost shows.
    for (uint64_t page = 16; page < zone_.table()->pages; ++page) {
      *ppt_page(zone_.table(), page) = 0xdead;
    }
  }

  TestMedia& media() { return zone_.media(); }
  int recoveries_cut() const { return recoveries_cut_; }

  TestZone& zone() { return zone_; }
  int exchanges_cut() const { return exchanges_cut_; }

  // Returns the first violation, or nothing. The operations are random unless one is given.
  std::string Run(int operations, std::optional<ZoneOperation> given = {}) {
    ZoneContent content = ReadContent(zone_);
    for (int i = 0; i < operations; ++i) {
      TagNewPages(zone_, content, random_);
      before_ = content;
      operation_ = given ? *given : Choose();
      media().Put(&Flag(), kStaleFlag);
      // The next operation may be another processor's.
      media().Kill();
      zone_.Checkpoint();
      const bool succeeds = Attempt(TestMedia::kNever) == 0;
      after_ = succeeds ? ContentAfter(before_, operation_) : before_;
      flag_after_ = succeeds ? 1 : 0;

      const uint64_t steps = media().steps();
      std::vector<uint64_t> cuts = media().fence_steps();
      cuts.insert(cuts.end(), {random_.Below(steps + 1), random_.Below(steps + 1), steps});
      for (uint64_t step : cuts) {
        const std::string violation = CutAt(step, step == steps);
        if (violation.empty()) continue;
        return operation_.ToString() + ", cut at step " + std::to_string(step) + ": " + violation;
      }
      Attempt(TestMedia::kNever);
      content = after_;
    }
    return "";
  }

 private:
  uint64_t& Flag() { return zone_.Words(kFlagPage)[kFlagWord]; }

  ZoneOperation Choose() {
    if (zone_.table()->groups == 0) return ZoneOperation::Choose(random_, 2 * kHugePages);
    return ZoneOperation::ChooseForGroups(random_, kHugePages);
  }

  int Attempt(uint64_t stop) {
    zone_.RollBack();
    media().StopAt(stop);
    return operation_.RunOn(zone_);
  }

  void Interrupt() {
    if (random_.OneIn(3)) {
      media().Kill();
    } else {
      media().CutPower(random_);
    }
  }

  std::string CutAt(uint64_t step, bool returned) {
    Attempt(step);
    Interrupt();
    const unsigned log = ppt_log_at(zone_.table(), operation_.a);
    exchanges_cut_ += ppt_log_header(zone_.table(), log)->task.kind == PPT_TASK_EXCHANGE;
    while (random_.OneIn(2)) {
      const uint64_t stop = random_.Skewed(600) - 1;
      media().StopAt(stop);
      zone_.Restart();
      recoveries_cut_ += media().steps() > stop;
      Interrupt();
    }
    if (zone_.Restart() != 0) return "recovery fails";
    const ZoneContent recovered = ReadContent(zone_);
    // What recovery has shown to its caller must stay so.
    media().CutPower(random_);
    if (zone_.Restart() != 0) return "the second recovery fails";
    if (!zone_.Check().empty()) return "the checker finds problems";
    if (ReadContent(zone_) != recovered) return "recovery was not durable";
    return Judge(recovered, returned);
  }

  std::string Judge(const ZoneContent& found, bool returned) {
    if (returned && found != after_) return "a finished operation was lost";
    if (operation_.kind == ZoneOperation::kReserve) {
      const bool between =
          std::includes(found.begin(), found.end(), before_.begin(), before_.end()) &&
          std::includes(after_.begin(), after_.end(), found.begin(), found.end());
      return between ? "" : "a page is lost, out of place or not zeroed";
    }
    if (found != before_ && found != after_) return "it is half done";
    if (operation_.kind == ZoneOperation::kRelease) return "";
    const bool agrees =
        returned ? Flag() == flag_after_ : found == (Flag() == 1 ? after_ : before_);
    return agrees ? "" : "the flag disagrees";
  }

  Random random_;
  TestZone zone_;
  ZoneOperation operation_{};
  ZoneContent before_;
  ZoneContent after_;
  uint64_t flag_after_ = 0;
  int recoveries_cut_ = 0;
  int exchanges_cut_ = 0;
};

TEST(PptPowerCut, EveryOperationIsWholeOrAbsent) {
  Explorer explorer(0);
  EXPECT_EQ(explorer.Run(Scaled(150)), "");
  EXPECT_GT(explorer.recoveries_cut(), 0);
}

// Each operation is cut while the other logs still have their last records.
TEST(PptPowerCut, EveryOperationOnADividedTableIsWholeOrAbsent) {
  Explorer explorer(0, 4);
  EXPECT_EQ(explorer.Run(Scaled(120)), "");
  EXPECT_GT(explorer.recoveries_cut(), 0);
}

TEST(PptPowerCut, ASwapOfMoreRunsThanAGroupsRecordHoldsIsWholeOrAbsent) {
  constexpr uint64_t kFirst = GroupSpacePage(1);
  constexpr uint64_t kPages = 200;
  Explorer explorer(2, 4);
  for (uint64_t i = kPages; i-- > 0;) ASSERT_EQ(explorer.zone().Reserve(kFirst + i, 1), 0);
  const ZoneOperation swap{ZoneOperation::kSwap, kFirst, kFirst + kHugePages + 1, kPages};
  EXPECT_EQ(explorer.Run(Scaled(4), swap), "");
  EXPECT_GT(explorer.exchanges_cut(), 0);
}

TEST(PptPowerCut, ASwapOfMoreRunsThanOneRecordHoldsIsWholeOrAbsent) {
  constexpr uint64_t kPages = 600;
  Explorer explorer(2);
  for (uint64_t i = kPages; i-- > 0;) ASSERT_EQ(explorer.zone().Reserve(kHugePages + i, 1), 0);
  ASSERT_EQ(explorer.zone().Reserve(8 * kHugePages + 200, 300), 0);
  const ZoneOperation swap{ZoneOperation::kSwap, kHugePages, 8 * kHugePages + 1, kPages};
  EXPECT_EQ(explorer.Run(Scaled(8), swap), "");
  EXPECT_GT(explorer.exchanges_cut(), 0);
}

TEST(PptPowerCut, TheExplorerNoticesAnyMissingFlushOrFence) {
  for (ppt_site site : {PPT_SITE_FRESH_PAGE_FLUSH, PPT_SITE_FRESH_PAGE_FENCE, PPT_SITE_LOG_FLUSH,
                        PPT_SITE_LOG_FENCE, PPT_SITE_APPLY_FLUSH, PPT_SITE_APPLY_FENCE}) {
    Explorer explorer(1);
    explorer.media().Drop(site);
    EXPECT_NE(explorer.Run(1000), "") << "site " << site;
  }
  for (ppt_site site : {PPT_SITE_RETIRE_FLUSH, PPT_SITE_RETIRE_FENCE}) {
    Explorer explorer(1, 4);
    explorer.media().Drop(site);
    EXPECT_NE(explorer.Run(1000), "") << "site " << site;
  }
}

// Counts the cuts of a format after which the zone is neither the old one, blank nor the new one.
int CountBrokenFormats(TestZone& zone) {
  Random random;
  TestMedia& media = zone.media();
  EXPECT_EQ(zone.Reserve(0, 100), 0);
  const TestZone::Translations old_table = zone.Translate();
  media.Checkpoint();
  int broken = 0;
  for (int i = 0; i < 1000; ++i) {
    const uint64_t stop = random.Below(24);
    media.RollBack();
    media.StopAt(stop);
    EXPECT_EQ(ppt_format(zone.table(), media.base(), media.bytes(), &media), 0);
    const bool returned = media.steps() <= stop;
    media.CutPower(random);
    const int error = zone.Restart();
    if (error != 0) {
      broken += returned || error != -ENODATA;
    } else {
      const TestZone::Translations found = zone.Translate();
      broken += !zone.Check().empty() || !(found.empty() || (!returned && found == old_table));
    }
  }
  return broken;
}

TEST(PptPowerCut, AFormatLeavesTheOldTableNoneOrTheNew) {
  TestZone zone(kHugePages);
  EXPECT_EQ(CountBrokenFormats(zone), 0);
  for (ppt_site site : {PPT_SITE_CLEAR_FLUSH, PPT_SITE_GEOMETRY_FENCE, PPT_SITE_MAGIC_FENCE}) {
    TestZone careless(kHugePages);
    careless.media().Drop(site);
    EXPECT_GT(CountBrokenFormats(careless), 0) << "site " << site;
  }
}

}  // namespace
}  // namespace mssdfs
