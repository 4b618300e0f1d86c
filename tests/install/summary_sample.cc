// Tests that end in known ways, for summary.sh.
#include <gtest/gtest.h>

#include "tests/support/child.h"

namespace mssdfs {
namespace {

TEST(Sample, Passes) { SUCCEED(); }

TEST(Sample, Skips) { GTEST_SKIP() << "needs a device"; }

TEST(Sample, Fails) { FAIL(); }

TEST(Sample, SkipsInAChild) {
  EXPECT_EQ(Child([] { GTEST_SKIP() << "needs root"; }).Wait(), 0);
}

}  // namespace
}  // namespace mssdfs
