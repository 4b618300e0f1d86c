// Workloads in which the memory zone is sealed between calls, and beside them.
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/races.h"
#include "tools/crashtest/workloads/random_calls.h"

namespace mssdfs::crashtest {
namespace {

// The call has to unseal whatever it changes.
Sampling SealAroundACall(Boot& boot, uint64_t number) {
  Driver driver = StartFixture(boot, PlacementNumber(number / Alphabet().size()));
  driver.Prepare({SealZone()});
  driver.Do({Letter(number), SealZone()});
  return {4};
}

Sampling SealAmongRandomCalls(Boot& boot, uint64_t number) {
  constexpr int kCalls = 24;
  Driver driver = StartFixture(boot, PlacementNumber(number));
  for (int call = 0; call < kCalls; call++) {
    if (boot.prng().OneIn(4))
      driver.Prepare({Evict(boot.prng().Pick<uint64_t>({4, Operation::kEnd}))});
    driver.Prepare({SealZone()});
    driver.Do({AnyCall(boot.prng(), driver.model())});
  }
  driver.Unmount();
  return {48};
}

// Stores through a mapping unseal nothing, so its pages must have no seals while it lasts.
Sampling SealBesideAMapping(Boot& boot, uint64_t number) {
  boot.EnableDirectMappings();
  Driver driver = StartFixture(boot, PlacementNumber(number));
  driver.Prepare({SealZone()});
  driver.Do({Map(0, 9000)});
  driver.Prepare({Store(0, 10, 5000), Msync(0), SealZone(), Store(0, 4000, 200), Msync(0)});
  driver.Do({Fsync(0), Unmap(0), SealZone()});
  return {4};
}

// Even numbers kill the sealer, and odd ones a call that unseals.
Sampling KillWhileSealing(Boot& boot, uint64_t number) {
  const auto run = [&](uint64_t point, const Operations& after) {
    Driver driver = StartFixture(boot, PlacementNumber(number / 4));
    if (number % 4 != 0) driver.Prepare({SealZone()});
    if (number % 4 == 2) driver.Prepare({Write(2, 70000, 10)});
    const Operation fatal = number % 2 == 0 ? SealZone() : Letter(number / 2);
    if (driver.DoAndDie(fatal, {point, number / 2 % 3 != 0})) driver.Do(after);
    return driver.points_passed();
  };
  uint64_t points = 0;
  boot.Rehearse([&] { points = run(UINT64_MAX, {}); });
  run(boot.prng().Below(points + 1), {SealZone(), Mkdir("/x"), Open(0, "/d/b"), Append(0, 30)});
  return {12};
}

}  // namespace

Sampling RunSeals(Boot& boot, uint64_t index) {
  const uint64_t number = index / 8;
  const bool is_modelled = boot.testbed().back_end() == BackEnd::kSim;
  switch (index % 8) {
    case 2:
      return number % 2 == 0 ? SealAmongRandomCalls(boot, number / 2)
                             : SealBesideAMapping(boot, number / 2);
    case 3:
    case 4:
      return is_modelled ? SealAroundACall(boot, index)
                         : KillWhileSealing(boot, 2 * number + index % 2);
    case 5:
    case 6:
    case 7:
      return RaceWith(boot, SealZone());
    default:
      return SealAroundACall(boot, 2 * number + index % 2);
  }
}

}  // namespace mssdfs::crashtest
