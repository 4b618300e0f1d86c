#ifndef ULIBFS_PRELOAD_CALLS_CLONE_CALLS_H_
#define ULIBFS_PRELOAD_CALLS_CLONE_CALLS_H_

namespace mssdfs::preload {

// For a thread that wants its own descriptors or working directory: 0 if the program has no other
// thread, and else a refusal.
long CheckUnsharing();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CALLS_CLONE_CALLS_H_
