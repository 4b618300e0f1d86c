#ifndef MSSDFS_TOOLS_RUN_REACH_H_
#define MSSDFS_TOOLS_RUN_REACH_H_

#include <string>

namespace mssdfs {

// Throws Failure if `command`, as found on PATH, is a program that no preload reaches.
void CheckPreloadReaches(const std::string& command);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_RUN_REACH_H_
