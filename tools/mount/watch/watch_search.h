// The kernel does not tell a server what is watched. These find it out from /proc.
#ifndef MSSDFS_TOOLS_MOUNT_WATCH_WATCH_SEARCH_H_
#define MSSDFS_TOOLS_MOUNT_WATCH_WATCH_SEARCH_H_

#include <sys/types.h>

#include <array>
#include <mutex>
#include <set>

#include "ulibfs/base/unique_fd.h"
#include "ulibfs/engine/mounts/mount_state.h"

namespace mssdfs::fuse {

// Looks at the system call for which a thread has made a request. Any thread may use it.
class CallProbe {
 public:
  enum class Call { kAddsWatch, kOther, kUnknown };

  // The thread's request has not been answered.
  Call CallOf(pid_t thread);

 private:
  struct Slot {
    std::mutex mutex;  // guards the rest
    pid_t thread = 0;
    UniqueFd file;
  };

  std::array<Slot, 31> slots_;
};

struct FoundWatches {
  std::set<InodeNumber> inodes;
  std::set<pid_t> processes;  // those that have the watches
};

// Finds the watches that these processes have on one file system, where they may be inspected.
FoundWatches FindWatches(dev_t device, const std::set<pid_t>& processes);
std::set<pid_t> AllProcesses();

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_WATCH_WATCH_SEARCH_H_
