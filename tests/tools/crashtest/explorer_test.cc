#include "tools/crashtest/explorer.h"

#include <gmock/gmock.h>

#include <set>

#include "tests/support/random.h"
#include "tools/crashtest/workloads/full_fixture.h"

namespace mssdfs::crashtest {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Pair;

// Plays stores of one word each, and lists the values that a power cut can leave in two words.
class FaultModel : public testing::Test {
 protected:
  void Store(uint32_t word, uint64_t value) {
    trace_.events.push_back({.kind = Event::kStore,
                             .mask = static_cast<uint8_t>(1U << word % kLineWords),
                             .word = word - word % kLineWords,
                             .content = static_cast<uint32_t>(trace_.contents.size())});
    trace_.contents.insert(trace_.contents.end(), kLineWords, value);
  }
  void FlushFirstLine(uint8_t thread = 0) {
    trace_.events.push_back({.kind = Event::kFlush, .thread = thread, .end = kLineWords});
  }
  void Fence(uint8_t thread = 0) {
    trace_.events.push_back({.kind = Event::kFence, .thread = thread});
  }

  std::set<std::pair<uint64_t, uint64_t>> Possible(uint32_t a, uint32_t b) {
    Image image;
    image.Put(a, 0);
    image.Put(b, 0);
    WriteCache cache(image, trace_);
    for (const Event& event : trace_.events) cache.Play(event);
    const Outcomes outcomes(cache.at_risk(), 0);
    const Image::Mark durable = image.mark();
    std::set<std::pair<uint64_t, uint64_t>> values;
    std::set<uint64_t> hashes;
    for (uint64_t i = 0; i < outcomes.size(); i++) {
      cache.CutPower(outcomes[i]);
      values.emplace(image.words()[a], image.words()[b]);
      hashes.insert(image.hash());
      image.RollBack(durable);
    }
    EXPECT_EQ(hashes.size(), values.size()) << "states are counted by their content";
    return values;
  }

 private:
  Trace trace_;
};

// Otherwise a clean run on the firmware model would say nothing of them.
TEST(OnTheFirmwareModel, ScenariosCommitAndSendRecords) {
  Testbed testbed;
  testbed.ActAs(BackEnd::kSim);
  Trace trace;
  Boot boot(testbed, trace, Mode::kSync, 1, 0);
  RunScenario(boot, 25);
  EXPECT_NE(std::ranges::count(trace.events, Event::kRecord, &Event::kind), 0);
  EXPECT_NE(std::ranges::count(trace.events, true, &Event::transactional), 0);
}

TEST(StateIds, OfEveryFamilyReadBack) {
  for (const Family& family : kFamilies) {
    const std::string text = StateId{Mode::kStrict, &family, 1, 2, {{3, 4}}}.ToText();
    EXPECT_EQ(StateId::Parse(text).value_or(StateId{}).family, &family) << text;
  }
}

// Otherwise a second cut would bring back what was there.
TEST(LosingTheMemoryZone, IsPartOfTheTrace) {
  Testbed testbed;
  Trace trace;
  const Image::Mark before = testbed.image().mark();
  testbed.RecordInto(&trace);
  testbed.LoseMemoryZone();
  const uint64_t lost = testbed.image().hash();
  testbed.image().RollBack(before);
  ASSERT_NE(testbed.image().hash(), lost);
  WriteCache cache(testbed.image(), trace);
  for (const Event& event : trace.events) cache.Play(event);
  EXPECT_EQ(testbed.image().hash(), lost);
}

TEST_F(FaultModel, ALineTearsAndAWordMayHoldAnyOfItsValues) {
  Store(0, 1);
  Store(0, 2);
  Store(1, 7);
  FlushFirstLine();
  EXPECT_THAT(Possible(0, 1),
              ElementsAre(Pair(0, 0), Pair(0, 7), Pair(1, 0), Pair(1, 7), Pair(2, 0), Pair(2, 7)));
}

TEST_F(FaultModel, AFenceMakesDurableOnlyWhatWasFlushedAfterItsStore) {
  Store(0, 1);
  Store(kLineWords, 7);
  FlushFirstLine();
  Store(0, 2);
  Fence();
  EXPECT_THAT(Possible(0, kLineWords), ElementsAre(Pair(1, 0), Pair(1, 7), Pair(2, 0), Pair(2, 7)));
}

TEST_F(FaultModel, AFenceOrdersOnlyItsOwnThreadsFlushes) {
  Store(0, 1);
  FlushFirstLine(/*thread=*/1);
  Fence(/*thread=*/2);
  EXPECT_THAT(Possible(0, 1), ElementsAre(Pair(0, 0), Pair(1, 0)));
  FlushFirstLine(/*thread=*/2);
  Fence(/*thread=*/2);
  EXPECT_THAT(Possible(0, 1), ElementsAre(Pair(1, 0)));
}

TEST(CrashtestTree, OnlyTheOverwrittenBytesMayTear) {
  const auto holding = [](const std::string& bytes) {
    Model model;
    EXPECT_TRUE(model.Apply(Create(0, "/f"), "", 1));
    EXPECT_TRUE(model.Apply(Write(0, 0, bytes.size()), bytes, 1));
    return model.tree();
  };
  const Tree before = holding("aaaa");
  const Tree after = holding("abbb");
  const uint64_t file = after.names.at("/f");
  EXPECT_EQ(Difference(holding("abab"), after, {&before, file, {1, 4}}), "");
  EXPECT_THAT(Difference(holding("abab"), after, {&before, file, {}}), HasSubstr("at byte 2"));
  EXPECT_THAT(Difference(holding("abxb"), after, {&before, file, {1, 4}}), HasSubstr("at byte 2"));
  EXPECT_THAT(Difference(holding("abb"), after, {&before, file, {1, 4}}), HasSubstr("size 3"));
}

// What the sync mode allows, the strict mode's promise must reject.
TEST(CrashtestExplorer, SeesATornOverwrite) {
  const Family careless{"careless",
                        [](Boot& boot, uint64_t /*index*/) {
                          Driver driver = StartFixture(boot, Placement::kAdaptive);
                          const auto before = std::make_shared<Tree>(driver.model().tree());
                          const std::string bytes = Payload(0, 500);
                          Model model = driver.model();
                          model.Apply(Write(0, 0, bytes.size()), bytes, boot.now());
                          const auto whole = std::make_shared<TreePromise>(
                              before, std::make_shared<Tree>(model.tree()));
                          boot.Record({"overwrite", whole, nullptr}, [&] {
                            const int fd = ulibfs_open(boot.volume(), "/a", O_RDWR, 0);
                            ulibfs_pwrite(boot.volume(), fd, bytes.data(), bytes.size(), 0);
                          });
                          return Sampling{};
                        },
                        1};
  Explorer explorer;
  EXPECT_THAT(explorer.Explore({Mode::kSync, &careless}).value_or(Finding{}).account,
              HasSubstr("neither absent"));
  EXPECT_EQ(explorer.Explore({Mode::kStrict, &careless}).value_or(Finding{}).account, "");
}

// No power cut is tried in this workload, and its promise is false.
TEST(CrashtestExplorer, ChecksTheLastPromiseAfterACleanUnmount) {
  const Family forgetful{"forgetful",
                         [](Boot& boot, uint64_t /*index*/) {
                           Driver driver = StartFixture(boot, Placement::kAdaptive);
                           const auto tree = std::make_shared<Tree>(driver.model().tree());
                           boot.Record({"unlink", nullptr, std::make_shared<TreePromise>(tree)},
                                       [&] { ulibfs_unlink(boot.volume(), "/s"); });
                           return Sampling{};
                         },
                         1};
  const std::string account =
      Explorer().Explore({Mode::kSync, &forgetful}).value_or(Finding{}).account;
  EXPECT_THAT(account, HasSubstr("unmount\n  mount\nwrong: /s is missing"));
}

// Otherwise the family would say nothing of the second write, to the block's old place.
TEST(CrashtestFullVolume, AnOverwriteGoesToFlashTwiceWhereMetadataHasFilledMemory) {
  const auto flash_writes = [](Filling filling) {
    Testbed testbed;
    Trace trace;
    Boot boot(testbed, trace, Mode::kSync, 1, 0);
    Driver driver = StartFullFixture(boot, Placement::kAdaptive, filling);
    const size_t start = trace.events.size();
    driver.Do({Write(2, 5000, 100)});
    return std::count_if(trace.events.begin() + start, trace.events.end(), [](const Event& event) {
      return event.kind == Event::kDeviceFlush && event.site == Site::kFlashDataFlush;
    });
  };
  EXPECT_LE(flash_writes(Filling::kData), 1);
  EXPECT_GE(flash_writes(Filling::kMetadata), 2);
}

class CrashtestMode : public testing::TestWithParam<Mode> {
 protected:
  void ExpectNoViolation(const char* family, uint64_t index) {
    if (const auto finding =
            explorer_.Explore({GetParam(), FindFamily(family), TestSeed(), index})) {
      ADD_FAILURE() << finding->account << "mssdfs crashtest --replay " << finding->id;
    }
  }

  Explorer explorer_;
};

TEST_P(CrashtestMode, EveryFamilyKeepsItsPromises) {
  for (const Family& family : kFamilies) {
    const uint64_t known = explorer_.distinct_states();
    for (int index = 0; index < Scaled(2); index++) ExpectNoViolation(family.name.data(), index);
    EXPECT_GT(explorer_.distinct_states(), known) << family.name;
  }
}

TEST_P(CrashtestMode, MappingsAndRefusedCallsKeepTheirPromises) {
  for (const uint64_t index : {2, 3, 4}) ExpectNoViolation("mapped", index);
  ExpectNoViolation("full", 3);
}

TEST_P(CrashtestMode, ExtendedAttributesChangeAllOrNothing) {
  for (const uint64_t index : {30, 31}) ExpectNoViolation("scenarios", index);
}

TEST_P(CrashtestMode, DirectoriesGrowAndShrinkAllOrNothing) {
  // The mode makes no difference to directories, so each takes half.
  for (const uint64_t index : {33, 35})
    ExpectNoViolation("scenarios", index + (GetParam() == Mode::kSync ? 0 : 1));
}

TEST_P(CrashtestMode, BlockMapsAndBlocksMoveAllOrNothing) {
  ExpectNoViolation("scenarios", GetParam() == Mode::kSync ? 37 : 38);
  if (GetParam() == Mode::kSync) ExpectNoViolation("scenarios", 39);
}

TEST_P(CrashtestMode, ADroppedClaimStaysDroppedWhenAnotherJournalTakesItsRange) {
  ExpectNoViolation("handoffs", GetParam() == Mode::kSync ? 4 : 3);
}

TEST_P(CrashtestMode, ACrashedVolumeIsUpgradedAndAFullOneRefused) {
  ExpectNoViolation("upgrade", GetParam() == Mode::kStrict ? 2 : 14);
}

TEST_P(CrashtestMode, AVolumeGrowsInUseAndWhenItsGrowerIsKilled) {
  ExpectNoViolation("grow", GetParam() == Mode::kSync ? 2 : 3);
}

// Kills, races, and copies that move, between the two modes.
TEST_P(CrashtestMode, MetadataIsPagedAllOrNothing) {
  const bool sync = GetParam() == Mode::kSync;
  for (const uint64_t index : sync ? std::array{3, 5, 9} : std::array{4, 6, 17})
    ExpectNoViolation("paging", index);
}

TEST_P(CrashtestMode, ClonesAndSnapshotsAreAllOrNothing) {
  const uint64_t half = GetParam() == Mode::kSync ? 0 : 1;
  ExpectNoViolation("clones", 2 + 2 * half);
  for (const uint64_t index : {2, 4}) ExpectNoViolation("snapshots", index + half);
}

// The two modes share the kinds of damage between them.
TEST_P(CrashtestMode, ARepairOfEachKindOfDamageCanBeCutShort) {
  for (uint64_t index = GetParam() == Mode::kSync ? 2 : 3; index < 14; index += 2) {
    ExpectNoViolation("repair", index);
  }
}

// The calls that are killed between retiring a record and flushing that.
TEST_P(CrashtestMode, ARecordThatADeadProcessRetiredStaysRetired) {
  for (const uint64_t first : {6, 8}) {
    for (uint64_t round = 0; round < 16; round++) ExpectNoViolation("killed", first + 10 * round);
  }
  EXPECT_GT(explorer_.distinct_states(), 0U);
}

INSTANTIATE_TEST_SUITE_P(Both, CrashtestMode, testing::Values(Mode::kSync, Mode::kStrict),
                         [](const auto& mode) { return NameOf(mode.param); });

}  // namespace
}  // namespace mssdfs::crashtest
