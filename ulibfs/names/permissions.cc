#include "ulibfs/names/permissions.h"

#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {

Status LoadAcl(const Storage& storage, const InodeCold& inode, std::string_view name, Acl& acl) {
  XattrValue value;
  if (!TRY(FindXattr(storage, inode.xattrs, name, &value))) return acl.Parse({});
  if (!acl.Parse({value.begin(), value.size()}).ok() || !acl.Validate().ok())
    return Damaged("an inode's access control list is not valid");
  if (name == kAccessAclName) acl.SetMode(inode.mode);
  return {};
}

Status PermitByAcl(const Storage& storage, const Credentials& caller, const Node& node,
                   uint32_t wanted) {
  return ReadNode(storage, node, [&](const Node& now) -> Status {
    const InodeCold& cold = now.inode.cold;
    Acl acl;
    if (caller.HeedsAcl(cold)) TRY(LoadAcl(storage, cold, kAccessAclName, acl));
    if (acl.empty()) return caller.PermitByMode(cold, wanted);
    return acl.Grants(caller, cold.gid, wanted) ? Status() : Error{EACCES, "the ACL forbids it"};
  });
}

}  // namespace mssdfs
