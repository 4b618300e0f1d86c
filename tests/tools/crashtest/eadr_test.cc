// The library makes no flushes where the CPU's caches are saved. That is safe there, and only
// there.
#include <gmock/gmock.h>

#include "tools/crashtest/explorer.h"

namespace mssdfs::crashtest {
namespace {

using testing::HasSubstr;

constexpr const char* kWorkloads[] = {"sync-pairs-1-0", "sync-pairs-1-2", "strict-pairs-1-3",
                                      "sync-mapped-1-1", "sync-handoffs-1-0"};

StateId WithPersistentCaches(const std::string& id) { return StateId::Parse("eadr-" + id).value(); }

TEST(PersistentCaches, NeedNoFlush) {
  Explorer explorer;
  for (const char* workload : kWorkloads) {
    const uint64_t before = explorer.distinct_states();
    EXPECT_EQ(explorer.Explore(WithPersistentCaches(workload)).value_or(Finding{}).account, "");
    EXPECT_GT(explorer.distinct_states(), before) << workload;
  }
}

TEST(PersistentCaches, WhereThereAreNoneTheMissingFlushesAreNoticed) {
  Explorer explorer;
  explorer.Misinform(PersistenceDomain::kCpuCache);
  for (const char* workload : kWorkloads) {
    const std::optional<Finding> finding = explorer.Explore(StateId::Parse(workload).value());
    EXPECT_THAT(finding.value_or(Finding{}).account, HasSubstr("never flushed")) << workload;
  }
}

TEST(PersistentCaches, StillNeedTheFences) {
  Explorer explorer;
  for (const Site site : {Site::kDataFence, Site::kJournalRecordFence, Site::kJournalApplyFence}) {
    SCOPED_TRACE(NameOf(site));
    explorer.Drop(site);
    std::optional<Finding> finding;
    for (StateId id = WithPersistentCaches(kWorkloads[0]); !finding && id.index < 40; id.index++)
      finding = explorer.Explore(id);
    ASSERT_TRUE(finding.has_value());
    EXPECT_THAT(finding->id, testing::StartsWith("eadr-"));
    EXPECT_EQ(explorer.Explore(StateId::Parse(finding->id).value()).value_or(Finding{}).account,
              finding->account);
  }
}

}  // namespace
}  // namespace mssdfs::crashtest
