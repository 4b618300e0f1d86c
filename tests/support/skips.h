// scripts/test_summary.py counts each line of a test's output that starts with "skipped: ".
// Every GTEST_SKIP prints one, even in a child process.
#ifndef TESTS_SUPPORT_SKIPS_H_
#define TESTS_SUPPORT_SKIPS_H_

#include <string>
#include <string_view>

namespace mssdfs {

// For a test that leaves out a part, and goes on with the rest.
void ReportSkip(std::string_view what);

// Reports the skips in the captured output of another test program.
void ForwardSkips(const std::string& output);

}  // namespace mssdfs

#endif  // TESTS_SUPPORT_SKIPS_H_
