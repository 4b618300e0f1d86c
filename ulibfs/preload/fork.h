#ifndef ULIBFS_PRELOAD_FORK_H_
#define ULIBFS_PRELOAD_FORK_H_

namespace mssdfs::preload {

// Registers the first fork handlers of the process, which run the library's.
void WatchForks();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_FORK_H_
