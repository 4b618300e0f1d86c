// Workloads with mapped files: chosen ones, and random calls among stores.
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"
#include "tools/crashtest/workloads/random_calls.h"

namespace mssdfs::crashtest {
namespace {

const std::vector<Operations>& ChosenMappedCalls() {
  static const std::vector<Operations> chosen = {
      // A shadow is saved after the last close, and then another file takes its file's pages.
      {Create(1, "/m"), Map(1, 4096), Append(1, 4096), Close(1), Store(1, 0, 4096), Unmap(1),
       Unlink("/m"), Create(1, "/other"), Append(1, 4096)},
      // Each way to make stores durable.
      {Map(0, 9000), Store(0, 100, 70), Msync(0), Store(0, 4090, 12), Fsync(1), Store(0, 8990, 10),
       Unmap(0), Map(2, 70000), Store(2, 66000, 20)},
      // Overwrites, which may be logged, and stores of the same bytes.
      {Map(0, 9000), Write(0, 100, 64), Store(0, 120, 30), Msync(0), Store(0, 200, 16),
       Write(0, 208, 16), Write(0, 4000, 20000), Store(0, 4100, 8), Msync(0)},
      // The file grows and shrinks under a mapping that reaches past its end.
      {Map(0, 40000), Store(0, 8990, 10), Append(0, 5000), Store(0, 13000, 20), Resize(0, 30000),
       Store(0, 25000, 10), Msync(0), Resize(0, 8995), Resize(0, 12000), Unmap(0)},
      // Stores that are not yet synced outlive write-back, a hole and a swap.
      {Map(2, 70000), Store(2, 5000, 30), Store(2, 20000, 30), WriteBackAll(), Punch(2, 5010, 10),
       SwapRange(0, 0, 2, 16384, 8192), Store(2, 16400, 10), Msync(2)},
  };
  return chosen;
}

Operation AnyMappedCall(Prng& prng, const Model& model) {
  const auto slot = static_cast<int>(prng.Below(kSlots));
  const uint64_t mapped = model.MappedIn(slot);
  if (prng.OneIn(2)) return AnyCall(prng, model);
  if (mapped == 0) return prng.OneIn(4) ? Unmap(slot) : Map(slot, prng.Pick({4096, 20000, 100000}));
  if (prng.OneIn(3)) return prng.Pick({Msync(slot), Msync(slot), Fsync(slot), Unmap(slot)});
  const uint64_t offset = prng.Below(mapped);
  return Store(slot, offset,
               1 + prng.Below(std::min<uint64_t>(mapped - offset, prng.Pick({8, 100, 5000}))));
}

}  // namespace

// The chosen workloads and a random one take turns, and each round has its next placement.
Sampling RunMapped(Boot& boot, uint64_t index) {
  constexpr int kRandomCalls = 50;
  const uint64_t number = index % (ChosenMappedCalls().size() + 1);
  const bool random = number == ChosenMappedCalls().size();
  boot.EnableDirectMappings();
  Driver driver = StartFixture(boot, PlacementNumber(index / (ChosenMappedCalls().size() + 1)));
  if (!random) driver.Do(ChosenMappedCalls()[number]);
  for (int call = 0; random && call < kRandomCalls; call++) {
    driver.Do({AnyMappedCall(boot.prng(), driver.model())});
  }
  driver.Unmount();
  return {random ? 24U : 6U};
}

}  // namespace mssdfs::crashtest
