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
using testing::HasSubstr;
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

INSTANTIATE_TEST_SUITE_P(Both, CrashtestThreads, testing::Values(Mode::kSync, Mode::kStrict),
                         [](const auto& mode) { return NameOf(mode.param); });

}  // namespace
}  // namespace mssdfs::crashtest
