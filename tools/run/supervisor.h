#ifndef MSSDFS_TOOLS_RUN_SUPERVISOR_H_
#define MSSDFS_TOOLS_RUN_SUPERVISOR_H_

#include <functional>
#include <optional>
#include <string>

#include "tools/mount/private/private_mount.h"

namespace mssdfs {

// It is given the FUSE mount that its process has, if any.
using StartCommand = std::function<int(const std::optional<fuse::PrivateMount::Made>& mount)>;

struct Kept {
  std::string volume;
  std::string options;  // as ulibfs_mount takes them
  std::string mount_at;
};

// Runs start() in a new process, passes signals on to it, and returns its status as a shell would.
// Meanwhile a third process keeps the volume mounted, until every descendant has ended: the state
// of open files lasts only while some process has it, and one that is in exec does not. That
// process also serves a FUSE mount at `mount_at`, unless this is empty or the system forbids it.
int Supervise(const Kept& kept, const StartCommand& start);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_RUN_SUPERVISOR_H_
