// The explorer's family with several threads.
#include <gmock/gmock.h>

#include <set>

#include "tests/support/random.h"
#include "tools/crashtest/explorer.h"
#include "tools/crashtest/violation.h"
#include "tools/crashtest/workloads/races.h"
#include "ulibfs/base/threads/robust_mutex.h"

namespace mssdfs::crashtest {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

// Each tree as its names, one after another.
std::set<std::string> NamesAt(const History& history, History::Moment moment) {
  std::set<std::string> trees;
  for (const Tree& tree : history.TreesAt(moment)) {
    std::string names;
    for (const auto& [path, node] : tree.names) names += path == "/" ? "" : path;
    trees.insert(names);
  }
  return trees;
}

class SerialOrders : public testing::Test {
 protected:
  size_t Begin(const Call& call) { return history_.Begin(call, ""); }
  void Make(const Call& call, const Answer& answer = "") { history_.Return(Begin(call), answer); }
  std::set<std::string> Names() const { return NamesAt(history_, history_.moment()); }

  History history_{Model(), Mode::kSync, 1};
};

TEST_F(SerialOrders, HaveTheCallsThatReturnedAndAnyOfTheOthers) {
  Begin(Mkdir("/a"));
  Begin(Mkdir("/b"));
  Make(Mkdir("/c"));
  EXPECT_THAT(Names(), ElementsAre("/a/b/c", "/a/c", "/b/c", "/c"));
}

TEST_F(SerialOrders, HaveACallInFlightOnceAnotherHasSeenIt) {
  Begin(Mkdir("/a"));
  const History::Moment before = history_.moment();
  Make(Mkdir("/a"), std::nullopt);
  EXPECT_THAT(NamesAt(history_, before), ElementsAre("", "/a"));
  EXPECT_THAT(Names(), ElementsAre("/a"));
}

TEST_F(SerialOrders, RespectRealTime) {
  const size_t overlapping = Begin(Stat("/a"));
  Make(Mkdir("/a"));
  history_.Return(overlapping, std::nullopt);
  EXPECT_THAT(Names(), ElementsAre("/a"));
  Make(Stat("/a"), std::nullopt);
  EXPECT_THAT(Names(), IsEmpty());
}

TEST_F(SerialOrders, LetAListingMissOnlyNamesThatChange) {
  Make(Mkdir("/a"));
  const size_t listing = Begin(List("/"));
  Make(Rename("/a", "/b"));
  history_.Return(listing, "");
  EXPECT_THAT(Names(), ElementsAre("/b"));
  Make(List("/"), "");
  EXPECT_THAT(Names(), IsEmpty());
}

TEST(CrashtestScheduler, ReportsADeadlock) {
  Testbed testbed;
  testbed.ActAs(BackEnd::kSim);
  std::array<RobustMutex, 2> locks{};
  for (RobustMutex& lock : locks) lock.Initialize();
  Scheduler scheduler(testbed, {.switch_one_in = 1});
  const auto cross = [&](int thread) {
    for (const int lock : {thread, 1 - thread}) {
      scheduler.Call(Scheduler::Traps::kNo, [&] { locks.at(lock).LockWithoutRepair(); });
    }
  };
  EXPECT_THROW(scheduler.Run(2, cross), Violation);
}

class CrashtestThreads : public testing::TestWithParam<Mode> {
 protected:
  Trace TraceOf(Testbed& testbed, uint64_t index, uint64_t seed) {
    const Image::Mark garbage = testbed.image().mark();
    Trace trace;
    {
      Boot boot(testbed, trace, GetParam(), seed, 0);
      RunThreads(boot, index);
    }
    testbed.image().RollBack(garbage);
    return trace;
  }
};

TEST_P(CrashtestThreads, ASeedGivesOneSchedule) {
  Testbed testbed;
  const auto order = [&](uint64_t seed) {
    std::string threads;
    for (const Event& event : TraceOf(testbed, 0, seed).events) {
      threads += static_cast<char>('0' + event.thread);
    }
    return threads;
  };
  std::set<std::string> orders;
  for (uint64_t seed = 0; seed < 4; seed++) {
    EXPECT_EQ(*orders.insert(order(seed)).first, order(seed));
  }
  EXPECT_EQ(orders.size(), 4U);
}

// The two modes share the chosen races between them, and every fourth is on the firmware model.
TEST_P(CrashtestThreads, EachRaceEndsAsSomeSerialOrder) {
  Explorer explorer;
  const uint64_t first = GetParam() == Mode::kSync ? 0 : 2;
  for (uint64_t i = 0; i < static_cast<uint64_t>(Scaled(static_cast<int>(CountRaces() / 4))); i++) {
    const StateId id{GetParam(), FindFamily("threads"), TestSeed(), first + 4 * i, {}, i % 4 == 3};
    if (const auto finding = explorer.Explore(id)) {
      ADD_FAILURE() << finding->account << "mssdfs crashtest --replay " << finding->id;
    }
  }
}

// With no power cut a workload costs little, so far more schedules can be tried.
TEST_P(CrashtestThreads, ManySchedulesGiveTheResultsOfSomeSerialOrder) {
  Explorer explorer([] { return true; });
  for (int index = 0; index < Scaled(static_cast<int>(CountRaces())) && !HasFailure(); index++) {
    const StateId id{GetParam(), FindFamily("threads"), TestSeed(), static_cast<uint64_t>(index)};
    if (const auto finding = explorer.Explore(id)) {
      ADD_FAILURE() << finding->account << "mssdfs crashtest --replay " << finding->id;
    }
  }
}

// Otherwise the family would say nothing of several journals.
TEST_P(CrashtestThreads, PowerIsCutWhileEachThreadHasALiveRecord) {
  constexpr uint64_t kThreeInPrivateDirectories = 4;
  Testbed testbed;
  size_t most_live = 0;
  for (uint64_t seed = 0; seed < 40 && most_live < 3; seed++) {
    std::set<int> live;
    for (const Event& event : TraceOf(testbed, kThreeInPrivateDirectories, seed).events) {
      if (event.kind == Event::kFence) most_live = std::max(most_live, live.size());
      if (event.site == Site::kJournalRecordFence) live.insert(event.thread);
      if (event.site == Site::kJournalRetireFlush) live.erase(event.thread);
    }
  }
  EXPECT_EQ(most_live, 3U);
}

INSTANTIATE_TEST_SUITE_P(Both, CrashtestThreads, testing::Values(Mode::kSync, Mode::kStrict),
                         [](const auto& mode) { return NameOf(mode.param); });

// The first thread's first call is stopped at each of its loads in turn, and the second thread then
// makes all its calls. These fail if a call without locks misses a change that overlaps it.
void ExpectAnOrderWhereverItStops(const RaceWorkload& race, uint64_t most_turns = UINT64_MAX) {
  Testbed testbed;
  const Image::Mark garbage = testbed.image().mark();
  uint64_t turn = 0;
  for (bool stopped = true; stopped && turn < most_turns; testbed.image().RollBack(garbage)) {
    Trace trace;
    try {
      Boot boot(testbed, trace, Mode::kSync, 1, 0);
      stopped = RunRace(boot, race, {.first_trap = ++turn}) != 0;
      boot.CheckAfterUnmount();
    } catch (const Violation& violation) {
      std::string calls;
      for (const Step& step : trace.steps) calls += step.what + "\n";
      FAIL() << calls << "stopped at turn " << turn << ": " << violation.what();
    }
  }
  EXPECT_GT(turn, 2U);
}

// The file's inode goes to a directory, which never has that name.
TEST(StoppedAtEachLoad, AStatSeesNoLaterUseOfAnInode) {
  ExpectAnOrderWhereverItStops(
      {{Mknod("/e/f", S_IFIFO)}, {{Stat("/e/f")}, {Unlink("/e/f"), Mkdir("/e/g")}}});
}

TEST(StoppedAtEachLoad, AnOpenKeepsTheFileFromAnUnlink) {
  ExpectAnOrderWhereverItStops(
      {{Create(0, "/e/f"), Append(0, 50), Close(0)},
       {{Open(0, "/e/f"), Read(0), Close(0)}, {Unlink("/e/f"), Symlink("t", "/e/g")}}});
}

TEST(StoppedAtEachLoad, AnUnlinkKeepsAFileThatIsOpenedMeanwhile) {
  ExpectAnOrderWhereverItStops({{Create(0, "/e/f"), Close(0)},
                                {{Unlink("/e/f")}, {Open(0, "/e/f"), Chmod(0, 0600), Read(0)}}});
}

TEST(StoppedAtEachLoad, TheLastCloseOrTheUnlinkDeletesTheFile) {
  ExpectAnOrderWhereverItStops({{Close(1)}, {{Close(0)}, {Unlink("/a")}}});
}

TEST(StoppedAtEachLoad, ACreateMakesNoNameInARemovedDirectory) {
  constexpr uint64_t kTurnsBeforeItLocks = 80;
  ExpectAnOrderWhereverItStops({{}, {{Mkdir("/e/x")}, {Rmdir("/e"), Mkdir("/p0/e")}}},
                               kTurnsBeforeItLocks);
}

}  // namespace
}  // namespace mssdfs::crashtest
