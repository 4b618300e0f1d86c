#ifndef MSSDFS_TOOLS_CRASHTEST_VIOLATION_H_
#define MSSDFS_TOOLS_CRASHTEST_VIOLATION_H_

#include <fmt/core.h>

#include <stdexcept>
#include <utility>

#include "ulibfs/base/failure.h"

namespace mssdfs::crashtest {

// A broken promise. It ends the examination of one state.
class Violation : public std::runtime_error {
 public:
  template <typename... Arguments>
  explicit Violation(fmt::format_string<Arguments...> format, Arguments&&... arguments)
      : std::runtime_error(fmt::format(format, std::forward<Arguments>(arguments)...)) {}
};

template <typename T>
T Require(Result<T> result, const char* action) {
  if (!result.ok()) throw Violation("{} fails: {}", action, Describe(result.error()));
  return result.Take();
}

}  // namespace mssdfs::crashtest

#endif  // MSSDFS_TOOLS_CRASHTEST_VIOLATION_H_
