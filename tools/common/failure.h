#ifndef MSSDFS_TOOLS_COMMON_FAILURE_H_
#define MSSDFS_TOOLS_COMMON_FAILURE_H_

#include <cerrno>
#include <stdexcept>
#include <string>
#include <system_error>

namespace mssdfs {

inline constexpr int kExitSuccess = 0;
inline constexpr int kExitFailure = 1;
inline constexpr int kExitUsage = 2;
// Of fsck and scrub.
inline constexpr int kExitCouldNotCheck = 8;

// Ends the command: main() prints the message and exits with kExitFailure, as it does for any other
// exception. The message names the path, the cause and what to do.
class Failure : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// The same for a mistake on the command line, which exits with kExitUsage.
class UsageError : public Failure {
 public:
  using Failure::Failure;
};

// The words for an errno value. Unlike strerror, it may be called from any thread.
inline std::string ErrnoText(int error = errno) { return std::generic_category().message(error); }

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_FAILURE_H_
