#ifndef ULIBFS_NAMES_PERMISSIONS_H_
#define ULIBFS_NAMES_PERMISSIONS_H_

#include "ulibfs/names/acl.h"
#include "ulibfs/names/node.h"

namespace mssdfs {

// Loads the list of this name, which is left empty if there is none. The caller is reading the
// inode, or has its metadata lock.
Status LoadAcl(const Storage& storage, const InodeCold& inode, std::string_view name, Acl& acl);

Status PermitByAcl(const Storage& storage, const Credentials& caller, const Node& node,
                   uint32_t wanted);

// Whether the caller has these rights, made of R_OK, W_OK and X_OK. It needs no lock.
inline Status Permit(const Storage& storage, const Credentials& caller, const Node& node,
                     uint32_t wanted) {
  const InodeCold& cold = node.inode.cold;
  if (cold.xattrs != RecordNumber::kNone && caller.HeedsAcl(cold)) [[unlikely]] {
    return PermitByAcl(storage, caller, node, wanted);
  }
  return caller.PermitByMode(cold, wanted);
}

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_PERMISSIONS_H_
