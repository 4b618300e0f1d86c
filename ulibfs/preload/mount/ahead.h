// Nothing tells a process that another is looking at its descriptors in /proc. So it makes them
// real ahead of need, in a small share of its time: when it is about to wait, and as it opens them
// once it has run for a while.
#ifndef ULIBFS_PRELOAD_MOUNT_AHEAD_H_
#define ULIBFS_PRELOAD_MOUNT_AHEAD_H_

namespace mssdfs::preload {

// For a new descriptor, or AT_FDCWD.
void NotePlaceholder(int fd);
void MakeRealBeforeWaiting();
void ServeWaitingCalls();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_MOUNT_AHEAD_H_
