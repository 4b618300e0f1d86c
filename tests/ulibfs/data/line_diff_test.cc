// The vector kernels of the diff against the portable one, and that against the truth.
#include "ulibfs/data/flash/line_diff.h"

#include <gtest/gtest.h>

#include "tests/support/random.h"

namespace mssdfs {
namespace {

using LineDiff = testing::TestWithParam<size_t>;

TEST_P(LineDiff, FindsExactlyTheChangedLinesAtAnyAlignment) {
  const DiffKernel& kernel = DiffKernels()[GetParam()];
  if (!kernel.supported) GTEST_SKIP() << "this processor lacks " << kernel.name;
  Random random;
  for (int i = 0; i < 4096 + Scaled(2000); ++i) {
    const std::string page = random.Bytes(4096);
    const std::string old = std::string(random.Below(64), 'a') + page;
    std::string fresh = std::string(random.Below(64), 'b') + page;
    char* changed = &fresh[fresh.size() - 4096];
    uint64_t expected = 0;
    // Every byte by itself first, and then any number.
    for (uint64_t left = i < 4096 ? 1 : random.Skewed(200) - 1; left > 0; --left) {
      const uint64_t at = i < 4096 ? i : random.Below(4096);
      changed[at] = static_cast<char>(page[at] ^ 1 << random.Below(8));
      expected |= uint64_t{1} << at / 64;
    }
    const auto* a = reinterpret_cast<const std::byte*>(&old[old.size() - 4096]);
    const auto* b = reinterpret_cast<const std::byte*>(changed);
    ASSERT_EQ(kernel.changed_lines(a, b), DiffKernels().back().changed_lines(a, b));
    ASSERT_EQ(kernel.changed_lines(a, b), expected);
    ASSERT_EQ(ChangedLines(a, b), expected);
  }
}

INSTANTIATE_TEST_SUITE_P(, LineDiff, testing::Range<size_t>(0, DiffKernels().size()),
                         [](const auto& test) { return DiffKernels()[test.param].name; });

}  // namespace
}  // namespace mssdfs
