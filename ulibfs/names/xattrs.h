#ifndef ULIBFS_NAMES_XATTRS_H_
#define ULIBFS_NAMES_XATTRS_H_

#include <string>
#include <string_view>

#include "ulibfs/names/path_walk.h"

// Extended attributes, and the ACLs among them, with Linux's namespaces and permissions. The
// reads run within ReadNode. The changes need a locked node, and the caller commits them.
namespace mssdfs {

Result<std::string> GetXattr(const Storage& storage, const Credentials& caller, const Node& node,
                             std::string_view name);
// The names that the caller may see, each with a closing zero.
Result<std::string> ListXattrs(const Storage& storage, const Credentials& caller, const Node& node);

// `flags` is made of XATTR_CREATE and XATTR_REPLACE.
Status SetXattr(const Storage& storage, Transaction& transaction, const Credentials& caller,
                const Node& node, std::string_view name, std::string_view value, int flags);
Status RemoveXattr(const Storage& storage, Transaction& transaction, const Credentials& caller,
                   const Node& node, std::string_view name);

// A program's capabilities go whenever its set-id bits would.
Status DropCapabilities(const Storage& storage, Transaction& transaction, InodeNumber inode);
// It needs no lock, and is true if the attributes cannot be read.
bool MayHaveCapabilities(const Storage& storage, InodeNumber inode);

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_XATTRS_H_
