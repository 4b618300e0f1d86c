#ifndef ULIBFS_PRELOAD_PROCESS_QUIET_CHILD_H_
#define ULIBFS_PRELOAD_PROCESS_QUIET_CHILD_H_

#include <sys/wait.h>

#include "ulibfs/preload/process/signal_action.h"

namespace mssdfs::preload {

// Runs work() in a copy of this process, of which the program learns nothing: it sends no SIGCHLD,
// and wait() passes over it. An exec would end both, so work() must leave that to a child of its
// own. No fork handler runs, and every signal is blocked. Returns whether work() returned true.
template <typename Work>
bool InQuietChild(const Work& work) {
  constexpr uint64_t kAll = ~uint64_t{0};
  uint64_t mask = 0;
  Kernel(SYS_rt_sigprocmask, SIG_SETMASK, &kAll, &mask, sizeof(mask));
  const long child = Kernel(SYS_clone, 0, 0, 0, 0, 0);
  if (child == 0) Kernel(SYS_exit_group, work() ? 0 : 1);
  Kernel(SYS_rt_sigprocmask, SIG_SETMASK, &mask, nullptr, sizeof(mask));
  int status = -1;
  while (child > 0 && Kernel(SYS_wait4, child, &status, __WALL, nullptr) == -EINTR) {
  }
  return status == 0;
}

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_QUIET_CHILD_H_
