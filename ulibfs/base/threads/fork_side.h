#ifndef ULIBFS_BASE_THREADS_FORK_SIDE_H_
#define ULIBFS_BASE_THREADS_FORK_SIDE_H_

namespace mssdfs {

enum class ForkSide { kParent, kChild };

}  // namespace mssdfs

#endif  // ULIBFS_BASE_THREADS_FORK_SIDE_H_
