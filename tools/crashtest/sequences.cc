// The workloads that are made from the alphabet.
#include "tools/crashtest/fixture.h"
#include "tools/crashtest/workloads.h"

namespace mssdfs::crashtest {
namespace {

const Operation& AnyLetter(Dice& dice) { return Alphabet()[dice.Below(Alphabet().size())]; }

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
  driver.Prepare({AnyLetter(boot.dice()), AnyLetter(boot.dice())});
  driver.Do({AnyLetter(boot.dice())});
  driver.Unmount();
  return {2};
}

// What a dead process stored and never flushed is visible to the next one, and still at risk.
Sampling RunKilled(Boot& boot, uint64_t index) {
  Dice& dice = boot.dice();
  KilledWorkload workload{PlacementNumber(dice.Next()),
                          {},
                          Alphabet()[index % Alphabet().size()],
                          {0, dice.OneIn(2)},
                          {}};
  // A logged overwrite leaves a record behind for the next call to retire.
  if (dice.OneIn(2)) workload.before = {dice.OneIn(2) ? Write(0, 4400, 200) : AnyLetter(dice)};
  // These two use no journal, so they cover up nothing that is left in it.
  workload.after = {Open(0, "/a"), dice.OneIn(2) ? Append(0, 30) : Write(0, 4450, 30),
                    Create(1, "/new"), Append(1, 40)};
  workload.kill.point = dice.Below(CountKillPoints(boot, workload) + 1);
  Run(boot, workload);
  return {4};
}

}  // namespace mssdfs::crashtest
