// The explorer can fail: it notices the loss of each flush and fence.
#include <gmock/gmock.h>

#include <set>

#include "tools/crashtest/explorer.h"

namespace mssdfs::crashtest {
namespace {

// Workloads that need the sites. They are named only to save a search of all.
struct Witness {
  std::vector<Site> sites;
  Mode mode;
  const char* family;
  uint64_t first;
  uint64_t stride = 1;
};

// Every tenth workload of the `killed` family kills the same call.
constexpr uint64_t kNextKillPoint = 10;

std::vector<Witness> Witnesses() {
  using enum Site;
  using enum Mode;
  return {
      {{kPptLogFlush, kPptLogFence, kPptApplyFlush, kPptApplyFence, kJournalApplyFlush,
        kJournalApplyFence, kInPlaceFlush, kDataFlush, kDataFence, kDataEndFlush, kDataEndFence,
        kDataBeforeCommitFence, kFlashDataFlush},
       kSync,
       "pairs",
       0},
      {{kJournalRecordFlush, kJournalRecordFence, kPageCountFlush}, kSync, "pairs", 2},
      {{kPageCountFence}, kSync, "format1", 1},
      {{kDataZeroFlush}, kSync, "pairs", 6},
      {{kLaneDataFlush, kLaneHeaderFlush, kLaneRecordFence, kLaneApplyFlush, kLaneApplyFence,
        kLaneRetireFlush, kTimesFlush, kJournalRetireFlush},
       kStrict,
       "scenarios",
       0},
      {{kLaneRetireFence}, kStrict, "scenarios", 32},
      {{kMappedFlush, kMappedFence}, kSync, "mapped", 1},
      {{kClaimFlush, kClaimFence, kIndexFlush, kIndexFence}, kSync, "scenarios", 1},
      {{kPptFreshPageFlush, kPptFreshPageFence, kGapFlush}, kSync, "scenarios", 3},
      {{kJournalRetireFence}, kSync, "handoffs", 0},
      {{kPptRetireFlush}, kSync, "handoffs", 1},
      {{kClaimDropFence}, kSync, "handoffs", 2},
      {{kClaimRewriteFlush}, kSync, "handoffs", 3},
      {{kClaimRewriteFlush}, kSync, "handoffs", 4},
      {{kLabelFlush}, kSync, "upgrade", 1},
      {{kInPlaceScatteredFlush}, kSync, "scenarios", 5},
      {{kDiffFlush, kDiffFence}, kSync, "scenarios", 24},
      {{kPromotionFlush, kPromotionFence}, kSync, "scenarios", 38},
      {{kPageInFlush, kPageInFence}, kSync, "paging", 8, 32},
      {{kUnsealFlush, kUnsealFence, kSealFlush, kSealFence}, kSync, "seals", 0, 8},
      {{kFreezeFlush}, kSync, "snapshots", 0, 6},
      {{kRestoreFlush}, kSync, "snapshots", 1, 6},
      {{kPptDisownFlush, kPptDisownFence, kPptClearFlush, kPptBitmapFlush, kPptFreeCountFlush,
        kPptGeometryFlush, kPptGeometryFence, kPptMagicFlush, kPptMagicFence},
       kSync,
       "mkfs",
       1},
      {{kLabelEraseFlush, kLabelFlush, kSuperblockFlush, kSuperblockFence}, kSync, "mkfs", 2},
      {{kStampFlush, kStampFence, kStampLabelFlush, kStampRewriteFlush}, kSync, "stamps", 2},
      {{kMendFlush, kMendFence}, kSync, "repair", 1},
      {{kRepairFlush, kRepairFence}, kSync, "killed", 0, kNextKillPoint},
      {{kLaneRewriteFlush, kLaneRewriteFence}, kStrict, "killed", 2, kNextKillPoint},
      {{kPptReplayFlush, kPptReplayFence, kJournalRewriteFlush, kJournalRewriteFence,
        kClaimDropFlush},
       kSync,
       "killed",
       4,
       2 * kNextKillPoint},
  };
}

std::optional<Finding> Search(Explorer& explorer, const Witness& witness) {
  constexpr uint64_t kMostWorkloads = 40;
  for (uint64_t i = 0; i < kMostWorkloads; i++) {
    const uint64_t index = witness.first + i * witness.stride;
    if (auto finding = explorer.Explore({witness.mode, FindFamily(witness.family), 1, index})) {
      return finding;
    }
  }
  return std::nullopt;
}

TEST(CrashtestSites, EachHasAWitness) {
  // In these workloads a journal's fence follows it too soon. The page table's own tests drop it.
  std::set<Site> covered{Site::kPptRetireFence};
  for (const Witness& witness : Witnesses()) {
    covered.insert(witness.sites.begin(), witness.sites.end());
  }
  for (int number = 0; number < static_cast<int>(Site::kCount); number++) {
    const auto site = static_cast<Site>(number);
    EXPECT_TRUE(covered.contains(site)) << NameOf(site) << " needs a workload that shows its use";
  }
}

// There the lines of a commit count only if the firmware has seen its COMMIT.
TEST(CrashtestSites, OnTheFirmwareModelALostCommitIsNoticed) {
  Explorer explorer;
  StateId id = StateId::Parse("sim-sync-pairs-1-2").value();
  explorer.Drop(Site::kJournalApplyFence);
  const std::optional<Finding> finding = explorer.Explore(id);
  ASSERT_TRUE(finding.has_value());
  id = StateId::Parse(finding->id).value();
  EXPECT_EQ(explorer.Explore(id).value_or(Finding{}).account, finding->account);
  explorer.Drop(std::nullopt);
  id.cuts.back().outcome = 0;
  EXPECT_EQ(explorer.Explore(id).value_or(Finding{}).account, "");
}

TEST(CrashtestSites, DroppingAnyIsNoticedAndReplays) {
  Explorer explorer;
  for (const Witness& witness : Witnesses()) {
    for (const Site site : witness.sites) {
      SCOPED_TRACE(NameOf(site));
      explorer.Drop(site);
      const std::optional<Finding> finding = Search(explorer, witness);
      if (!finding) {
        ADD_FAILURE() << "the explorer does not notice that this site is gone";
        continue;
      }
      EXPECT_THAT(finding->account, testing::HasSubstr("power fails"));
      const StateId id = StateId::Parse(finding->id).value();
      EXPECT_EQ(explorer.Explore(id).value_or(Finding{}).account, finding->account);

      // The loss is the cause: with the site back, the same cut does no harm. Less is at risk
      // then, so the outcome that loses it all stands in for the one that was found.
      explorer.Drop(std::nullopt);
      StateId harmless = id;
      harmless.cuts.back().outcome = 0;
      EXPECT_EQ(explorer.Explore(harmless).value_or(Finding{}).account, "");
    }
  }
}

}  // namespace
}  // namespace mssdfs::crashtest
