// vfork and posix_spawn. A child that shared this process's memory could neither mount the volume
// nor have descriptors of its own. So they fork, and the parent still waits for the exec.
#ifndef ULIBFS_PRELOAD_PROCESS_SPAWN_H_
#define ULIBFS_PRELOAD_PROCESS_SPAWN_H_

#include <sys/types.h>

#include "ulibfs/base/threads/fork_side.h"
#include "ulibfs/preload/call.h"

namespace mssdfs::preload {

// What the child of clone() runs, as that leaves it on top of the child's stack.
struct Task {
  int (*function)(void*);
  void* argument;
};

// Calls fork or _Fork as if it were a system call, which leaves errno alone.
long CallLibcFork(pid_t (*fork_function)());

// Returns 0 in the child, and in the parent once the child has called exec or ended. If it ends,
// the parent gets its changes to the start of `shared`, if that is on this thread's stack.
long ForkAndWait(void* shared);
long ReportAndExit(const Call& call);

// Whether this is such a child, whose parent waits and has all that it has.
bool IsSpawnedChild();

// The parent waits for the end of a pipe. These run before and after every fork, while no other
// thread can fork, so that no other child holds it open.
void OpenSpawnPipe();
void TrimSpawnPipe(ForkSide side);

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_SPAWN_H_
