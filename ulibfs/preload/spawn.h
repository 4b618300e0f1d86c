// vfork and posix_spawn. A child that shared this process's memory could neither mount the volume
// nor have descriptors of its own. So they fork, and the parent still waits for the exec.
#ifndef ULIBFS_PRELOAD_SPAWN_H_
#define ULIBFS_PRELOAD_SPAWN_H_

#include "ulibfs/preload/call.h"

namespace mssdfs::preload {

// What clone() leaves on top of the child's stack.
struct Task {
  [[noreturn]] void Run() const {
    Kernel(SYS_exit_group, function(argument));
    __builtin_unreachable();
  }

  int (*function)(void*);
  void* argument;
};

// Without a task it returns in the child too.
long ForkAndWait(const Task* task);
long ReportAndExit(const Call& call);

// Whether this is such a child, whose parent waits and has all that it has.
bool IsSpawnedChild();

// The parent waits for the end of a pipe. These run before and after every fork, while no other
// thread can fork, so that no other child holds it open.
void OpenSpawnPipe();
void TrimSpawnPipe(bool in_child);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_SPAWN_H_
