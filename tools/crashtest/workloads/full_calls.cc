// Workloads on a full volume: the calls that it must take, and those that it may refuse.
#include "tools/crashtest/violation.h"
#include "tools/crashtest/workloads.h"
#include "tools/crashtest/workloads/full_fixture.h"

namespace mssdfs::crashtest {
namespace {

const std::vector<Operations>& PromisedCalls() {
  static const std::vector<Operations> promised = {
      {Write(2, 5000, 100), Punch(2, 20000, 100), Punch(0, 100, 100)},
      {Append(1, 5000), Write(1, 70000, 3000), Write(1, 4000, 9000)},
      {Write(0, 10, 8900), Write(2, 30000, 40000), Punch(2, 1000, 9000)},
  };
  return promised;
}

// Slot 1 is left alone, since its space must last. A refused ZERO_RANGE may have made its hole.
Operation AnyRefusableLetter(Prng& prng) {
  for (;;) {
    const Operation& letter = Alphabet()[prng.Below(Alphabet().size())];
    const bool zeroes =
        letter.kind == Operation::kFallocate && letter.flags == FALLOC_FL_ZERO_RANGE;
    if (letter.slot != 1 && !zeroes) return letter;
  }
}

}  // namespace

Sampling RunFull(Boot& boot, uint64_t index) {
  constexpr int kLetters = 3;
  const uint64_t number = index % (PromisedCalls().size() + 1);
  const uint64_t round = index / (PromisedCalls().size() + 1);
  Driver driver =
      StartFullFixture(boot, round / 2 % 2 == 0 ? Placement::kAdaptive : Placement::kSplit4K,
                       round % 2 == 0 ? Filling::kMetadata : Filling::kData);
  if (number < PromisedCalls().size()) {
    driver.Do(PromisedCalls()[number]);
    return {16};
  }
  for (const Operation& call :
       {Append(0, 200 * kKiB), Fallocate(2, 0, 0, kMiB), Write(2, 60000, 200 * kKiB)}) {
    if (driver.Try(call)) throw Violation("the last call finds space on a full volume");
  }
  for (int letter = 0; letter < kLetters; letter++) driver.Try(AnyRefusableLetter(boot.prng()));
  return {16};
}

}  // namespace mssdfs::crashtest
