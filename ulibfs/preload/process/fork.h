// What happens around every fork.
#ifndef ULIBFS_PRELOAD_PROCESS_FORK_H_
#define ULIBFS_PRELOAD_PROCESS_FORK_H_

namespace mssdfs::preload {

// Registers the first fork handlers of the process, which run the library's.
void WatchForks();

// The same handlers, for a fork that the C library does not run them for.
void PrepareFork();
void FinishForkInParent();
void FinishForkInChild();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_FORK_H_
