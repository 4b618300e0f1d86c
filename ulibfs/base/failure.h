#ifndef ULIBFS_BASE_FAILURE_H_
#define ULIBFS_BASE_FAILURE_H_

#include <fmt/core.h>

#include <string>
#include <string_view>

#include "ulibfs/base/result.h"

namespace mssdfs {

// The text is kept for each thread, with no lock, until that thread makes another such error.
Error FailureWithText(int code, std::string text);

template <typename... Arguments>
Error ErrorOf(int code, fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  return FailureWithText(code, fmt::format(format, std::forward<Arguments>(arguments)...));
}

// "cannot <action> <subject>: <errno in words>", for the system call that has just failed.
Error SystemFailure(std::string_view action, std::string_view subject);

// Returns the error's own words, or else those of its errno.
const char* Describe(Error error);

}  // namespace mssdfs

#endif  // ULIBFS_BASE_FAILURE_H_
