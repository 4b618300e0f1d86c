// Workloads in which files share flash.
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/fixture.h"
#include "tools/crashtest/workloads/random_calls.h"

namespace mssdfs::crashtest {
namespace {

constexpr uint64_t kPage = kPageBytes;

// Slot 2 has 70,000 bytes on flash, of which a few are newer in memory.
const std::vector<Operations>& ChosenClones() {
  static const std::vector<Operations> chosen = {
      // Into a new file, which is then written, and outlives the original.
      {Create(1, "/new"), Clone(1, 0, 2, 0, 0), Write(1, 100, 5000), Resize(2, 0)},
      // Past a gap, and so that the blocks do not line up.
      {Clone(0, 5 * kPage, 2, kPage, 0), Punch(0, 6 * kPage, 2 * kPage)},
      // Over data, in the midst of a file and across its end.
      {Clone(0, 0, 2, 4 * kPage, kPage), Clone(0, kPage, 2, 0, 4 * kPage)},
      // Within one file, and from memory alone.
      {Clone(2, 8 * kPage, 2, 0, 3 * kPage), Clone(2, 0, 0, 0, 2 * kPage)},
      // Into what fallocate has set aside, from a source that ends in zeros.
      {Fallocate(0, FALLOC_FL_KEEP_SIZE, 0, 40 * kPage), Resize(2, 90000),
       Clone(0, 3 * kPage, 2, 0, 0)},
  };
  return chosen;
}

Operation AnyClone(Prng& prng, const Model& model) {
  const auto to = static_cast<int>(prng.Below(kSlots));
  const auto from = static_cast<int>(prng.Below(kSlots));
  const auto any_page = [&](int slot) {
    return prng.Below(model.SizeIn(slot) / kPage + 2) * kPage;
  };
  const uint64_t offset = any_page(to);
  const uint64_t other_offset = prng.OneIn(2) ? 0 : any_page(from);
  return Clone(to, offset, from, other_offset, prng.Pick({0, 0, 1, 2, 9}) * kPage);
}

}  // namespace

// Three of four workloads are chosen ones, and the rest random.
Sampling RunClones(Boot& boot, uint64_t index) {
  constexpr int kRandomCalls = 12;
  const uint64_t number = index - index / 4;
  Driver driver = StartFixture(boot, PlacementNumber(number / ChosenClones().size()));
  driver.Prepare({WriteBackFile(2), Write(2, 9000, 30)});
  if (index % 4 != 3) {
    driver.Do(ChosenClones()[number % ChosenClones().size()]);
    return {8};
  }
  for (int call = 0; call < kRandomCalls; call++) {
    if (boot.prng().OneIn(4)) driver.Prepare({WriteBackAll(), Evict()});
    driver.Do({AnyClone(boot.prng(), driver.model())});
    driver.Do({AnyCall(boot.prng(), driver.model())});
  }
  return {32};
}

}  // namespace mssdfs::crashtest
