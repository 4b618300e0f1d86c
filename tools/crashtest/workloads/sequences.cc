// The workloads that are made from the alphabet.
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"

namespace mssdfs::crashtest {
namespace {

const Operation& AnyLetter(Prng& prng) { return Alphabet()[prng.Below(Alphabet().size())]; }

struct KilledWorkload {
  Placement placement;
  Operations before;
  Operation fatal;
  Driver::Kill kill;
  Operations after;
};

// Returns the flushes and fences that the fatal call made.
uint64_t Run(Boot& boot, const KilledWorkload& workload) {
  Driver driver = StartFixture(boot, workload.placement);
  driver.Prepare(workload.before);
  if (driver.DoAndDie(workload.fatal, workload.kill)) driver.Do(workload.after);
  return driver.points_passed();
}

uint64_t CountKillPoints(Boot& boot, KilledWorkload workload) {
  workload.kill.point = UINT64_MAX;
  workload.after.clear();
  uint64_t points = 0;
  boot.Rehearse([&] { points = Run(boot, workload); });
  return points;
}

KilledWorkload ChosenKill(uint64_t number) {
  struct Calls {
    Operations before;
    Operation fatal;
    Operations after;
  };
  static const std::vector<Calls> chosen = {
      // A size that is stored in place. With no orphan to delete, recovery has no other fence.
      {{Close(3)}, Append(0, 100), {}},
      // A record in a lane.
      {{}, Write(0, 1001, 500), {}},
      // A claim, whose address a file takes next. A write at its start would make a claim of its
      // own.
      {{Close(3)}, Rename("/c", "/e/c"), {Create(0, "/new"), Write(0, 8, 40)}},
      // A record that is retired, and then a call that changes its line without the journal.
      {{Close(3)}, SetTimes(0, 12345), {Open(0, "/a"), Append(0, 30)}},
      // The same for a lane.
      {{Write(0, 4400, 200)}, Resize(0, 9500), {Open(0, "/a"), Punch(0, 4450, 30)}},
  };
  const Calls& calls = chosen[number % chosen.size()];
  const uint64_t round = number / chosen.size();
  return {
      Placement::kAdaptive, calls.before, calls.fatal, {round / 2, round % 2 != 0}, calls.after};
}

KilledWorkload RandomKill(Prng& prng) {
  return {PlacementNumber(prng.Next()),
          {AnyLetter(prng)},
          AnyLetter(prng),
          {prng.Next(), prng.OneIn(2)},
          {Open(0, "/a"), Write(0, 4450, 30), Open(2, "/d/b"), AnyLetter(prng)}};
}

}  // namespace

uint64_t CountPairs() { return Alphabet().size() * (Alphabet().size() + 1); }

// The single calls come first. So power is cut only in a pair's second call, and states of the
// first are not tried over again. Each round of all pairs gives a pair its next placement.
Sampling RunPair(Boot& boot, uint64_t index) {
  const uint64_t letters = Alphabet().size();
  const uint64_t number = index % CountPairs();
  const uint64_t last = number % letters;
  const uint64_t row = number / letters;
  Driver driver = StartFixture(boot, PlacementNumber(index / CountPairs() + row + last));
  if (row != 0) driver.Prepare({Alphabet()[(last + row) % letters]});
  driver.Do({Alphabet()[last]});
  return {};
}

Sampling RunTriple(Boot& boot, uint64_t index) {
  Driver driver = StartFixture(boot, PlacementNumber(index));
  driver.Prepare({AnyLetter(boot.prng()), AnyLetter(boot.prng())});
  driver.Do({AnyLetter(boot.prng())});
  driver.Unmount();
  return {2};
}

// What a dead process stored and never flushed is visible to the next one, and still at risk. Half
// of the workloads go through the kill points of the chosen calls in turn, and half are random.
Sampling RunKilled(Boot& boot, uint64_t index) {
  KilledWorkload workload = index % 2 == 0 ? ChosenKill(index / 2) : RandomKill(boot.prng());
  workload.kill.point %= CountKillPoints(boot, workload) + 1;
  Run(boot, workload);
  return {6};
}

// A process dies at each step of the stamp that precedes a mount's first write to flash. The next
// mount, its own first write to flash and its unmount then stamp the zones again.
Sampling RunStamps(Boot& boot, uint64_t index) {
  constexpr uint64_t kPointsInAStamp = 4;
  Driver driver = StartFixture(boot, Placement::kAdaptive);
  const Driver::Kill kill{index % kPointsInAStamp, index / kPointsInAStamp % 2 != 0};
  if (driver.DoAndDie(WriteBackAll(), kill)) {
    driver.Do({WriteBackAll()});
    driver.Unmount();
  }
  return {};
}

}  // namespace mssdfs::crashtest
