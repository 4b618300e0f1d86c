#include "tests/support/skips.h"

#include <gtest/gtest.h>

#include <iostream>
#include <sstream>

namespace mssdfs {
namespace {

constexpr std::string_view kSkipMark = "skipped: ";

class SkipPrinter : public testing::EmptyTestEventListener {
  void OnTestStart(const testing::TestInfo& test) override {
    test_ = std::string(test.test_suite_name()) + "." + test.name();
  }

  // GoogleTest holds the lock that current_test_info() takes, so the name is kept from the start.
  void OnTestPartResult(const testing::TestPartResult& result) override {
    if (result.skipped()) ReportSkip(test_ + ": " + result.message());
  }

  std::string test_;
};

}  // namespace

// CMakeLists.txt names it to the linker, so that every test program has it.
extern "C" const bool kSkipPrinterInstalled = [] {
  testing::UnitTest::GetInstance()->listeners().Append(new SkipPrinter);
  return true;
}();

void ReportSkip(std::string_view what) { std::cout << kSkipMark << what << std::endl; }

void ForwardSkips(const std::string& output) {
  std::istringstream lines(output);
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(kSkipMark)) ReportSkip(line.substr(kSkipMark.size()));
  }
}

}  // namespace mssdfs
