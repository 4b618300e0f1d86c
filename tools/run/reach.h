#ifndef MSSDFS_TOOLS_RUN_REACH_H_
#define MSSDFS_TOOLS_RUN_REACH_H_

#include <string>

namespace mssdfs {

// These throw Failure for `command`, as found on PATH: if no preload reaches it, and if it needs
// privileges that a user namespace withholds.
void CheckPreloadReaches(const std::string& command);
void CheckRunsConfined(const std::string& command);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_RUN_REACH_H_
