// Runs one random sequence of calls on a volume and in a directory of the kernel's.
#ifndef TESTS_SUPPORT_COMPARE_COMPARISON_H_
#define TESTS_SUPPORT_COMPARE_COMPARISON_H_

#include <array>
#include <functional>
#include <set>
#include <string>

#include "tests/support/compare/generator.h"
#include "tests/support/test_volume.h"

namespace mssdfs {
inline namespace test {

struct ComparisonOptions {
  Workload workload = Workload::kNames;
  int calls = 0;
  uint64_t stream = 0;         // of the test's seed
  bool several_users = false;  // needs root
  // Runs on the volume's side before each call.
  std::function<void(const Call&)> before_call = {};
  std::string kernel_directory = {};  // a private one for the kernel's side, instead of a new one
};

struct ComparisonReport {
  std::string difference;  // the first, with the calls that led to it; empty if there is none
  std::array<int, kOpCount> successes = {};
  std::set<int> errors;  // every errno that both sides gave
  bool with_xattrs = true;
};

// Whether this process can confine a child to a directory, as root or in a user namespace.
bool CanCompareWithKernel();

// The volume starts empty, and ends so if there is no difference. With MSSDFS_TRACE set, every call
// is printed.
ComparisonReport CompareWithKernel(Mount& volume, const ComparisonOptions& options);

}  // namespace test
}  // namespace mssdfs

#endif  // TESTS_SUPPORT_COMPARE_COMPARISON_H_
