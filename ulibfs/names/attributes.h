#ifndef ULIBFS_NAMES_ATTRIBUTES_H_
#define ULIBFS_NAMES_ATTRIBUTES_H_

#include <sys/stat.h>

#include "ulibfs/names/path_walk.h"

namespace mssdfs {

struct stat StatOf(const Storage& storage, const Node& node);
struct statx StatxOf(const Storage& storage, const Node& node);

// These check the caller's rights to a node that it has locked, and stage the change for it to
// commit.
Status ChangeMode(Transaction& transaction, const Credentials& caller, const Node& node,
                  uint32_t mode);
// An id of -1 stays as it is.
Status ChangeOwner(const Storage& storage, Transaction& transaction, const Credentials& caller,
                   const Node& node, uint32_t uid, uint32_t gid);
// `times` is as for utimensat.
Status ChangeTimes(const Storage& storage, Transaction& transaction, const Credentials& caller,
                   const Node& node, const timespec* times);

// Comes before a change to a file's contents by anyone but root. It runs a transaction.
Status DropSetIdBits(Storage& storage, const Credentials& caller, InodeNumber inode);

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_ATTRIBUTES_H_
