// The fuzzer's trials, from a seed and with no guidance.
#include <gtest/gtest.h>

#include "tests/faults/damage/corruption.h"
#include "tests/faults/damage/trial.h"
#include "tests/support/random.h"

namespace mssdfs {
namespace {

TEST(Damage, NoneIsFoundInAnySample) {
  for (size_t sample = 0; sample < CountSamples(); sample++) {
    SCOPED_TRACE(sample);
    const Verdict verdict = RunTrial(std::vector<uint8_t>{static_cast<uint8_t>(sample), 0});
    EXPECT_EQ(verdict.violation, "");
    EXPECT_FALSE(verdict.mount_refused || verdict.call_refused || verdict.mended);
  }
}

TEST(Damage, IsNamedByMountOrByACallAndMendedByFsck) {
  Random random;
  int mounts_refused = 0;
  int calls_refused = 0;
  int mended = 0;
  for (int trial = 0; trial < std::max(Scaled(400), 100); trial++) {
    const std::string bytes = random.Bytes(2 + random.Skewed(8) * sizeof(Corruption));
    const std::vector<uint8_t> input(bytes.begin(), bytes.end());
    const Verdict verdict = RunTrial(input);
    EXPECT_EQ(verdict.violation, "") << testing::PrintToString(input);
    mounts_refused += verdict.mount_refused;
    calls_refused += verdict.call_refused;
    mended += verdict.mended;
  }
  // Or else the corruptions miss.
  EXPECT_GT(mounts_refused, 0);
  EXPECT_GT(calls_refused, 0);
  EXPECT_GT(mended, 0);
}

}  // namespace
}  // namespace mssdfs
