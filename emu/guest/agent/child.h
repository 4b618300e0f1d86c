#ifndef MSSDFS_EMU_GUEST_AGENT_CHILD_H_
#define MSSDFS_EMU_GUEST_AGENT_CHILD_H_

#include <sys/types.h>

namespace mssdfs {

// The running command, and the agent's ends of its standard streams.
struct Child {
  pid_t pid;
  int input;
  int output;
  int errors;
};

// Starts the job's command, on pipes or on a terminal. If it cannot run, it says why on its
// standard error and exits as a shell would. Throws std::system_error.
Child StartJob();

}  // namespace mssdfs

#endif  // MSSDFS_EMU_GUEST_AGENT_CHILD_H_
