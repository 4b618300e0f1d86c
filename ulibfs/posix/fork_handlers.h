#ifndef ULIBFS_POSIX_FORK_HANDLERS_H_
#define ULIBFS_POSIX_FORK_HANDLERS_H_

namespace mssdfs {

class Mount;

// Has every fork() of this process give the child a place of its own in the mount's volume, and
// exit() save the stores to its mappings.
void WatchForks(Mount* mount);
void StopWatchingForks(Mount* mount);

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_FORK_HANDLERS_H_
