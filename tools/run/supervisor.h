#ifndef MSSDFS_TOOLS_RUN_SUPERVISOR_H_
#define MSSDFS_TOOLS_RUN_SUPERVISOR_H_

#include <functional>
#include <string>

namespace mssdfs {

// Runs start() in a new process, passes signals on to it, and returns its status as a shell would.
// Meanwhile a third process keeps the volume mounted, until every descendant has ended: the state
// of open files lasts only while some process has it, and one that is in exec does not.
int Supervise(const std::string& volume, const std::function<int()>& start);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_RUN_SUPERVISOR_H_
