#ifndef ULIBFS_POSIX_OPEN_INODE_H_
#define ULIBFS_POSIX_OPEN_INODE_H_

#include "ulibfs/posix/call.h"

namespace mssdfs {

// Open, for an inode that no path leads to.
Result<int> OpenInode(Mount& mount, FunctionRef<Result<Node>(const Transaction&)> find, int flags);

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_OPEN_INODE_H_
