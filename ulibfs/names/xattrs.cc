#include "ulibfs/names/xattrs.h"

#include <sys/xattr.h>

#include "ulibfs/base/clock.h"
#include "ulibfs/names/permissions.h"
#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {
namespace {

using Chain = std::vector<StoredXattr>;

constexpr Error kNoSuchXattr{ENODATA, "the file has no such attribute"};
constexpr Error kLinksHaveNoAcl{EOPNOTSUPP, "a symbolic link has no ACL"};
constexpr std::string_view kCapabilitiesName = "security.capability";

// `wanted` is R_OK or W_OK.
Status PermitXattr(const Storage& storage, const Credentials& caller, const Node& node,
                   std::string_view name, uint32_t wanted) {
  const InodeCold& cold = node.inode.cold;
  const auto refusal = [&](const char* why) {
    return wanted == W_OK ? Error{EPERM, why} : kNoSuchXattr;
  };
  if (name.starts_with("system."))
    return Error{EOPNOTSUPP, "the only system attributes are the two ACLs"};
  if (name.starts_with("trusted.") || name.starts_with("security.")) {
    const bool open_to_all = wanted == R_OK && name.starts_with("security.");
    if (!open_to_all && !caller.root()) return refusal("only root may change this attribute");
  } else if (name.starts_with("user.")) {
    if (!S_ISREG(cold.mode) && !node.is_directory()) {
      return refusal("only regular files and directories have user attributes");
    }
    if (wanted == W_OK && node.is_directory() && (cold.mode & S_ISVTX) != 0 && !caller.Owns(cold)) {
      return refusal("the directory is sticky, and is another user's");
    }
    TRY(Permit(storage, caller, node, wanted));
  } else {
    TRY(Permit(storage, caller, node, wanted));
    return Error{EOPNOTSUPP, "an attribute's name starts with user., trusted. or security."};
  }
  if (name.find('.') + 1 == name.size()) return Error{EINVAL, "the name is only a namespace"};
  return {};
}

Chain::const_iterator Find(const Chain& chain, std::string_view name) {
  return std::find_if(chain.begin(), chain.end(),
                      [&](const StoredXattr& xattr) { return xattr.name == name; });
}

// Makes whatever led to `place`, which may be the chain's end, lead to `record`.
Status Redirect(Transaction& transaction, InodeNumber inode, const Chain& chain,
                Chain::const_iterator place, RecordNumber record) {
  if (place == chain.begin()) {
    TRY(EditCold(transaction, inode))->xattrs = record;
  } else {
    TRY(transaction.Edit<XattrHeader>(RecordAddress(place[-1].records.back())))->next = record;
  }
  TRY(EditHot(transaction, inode))->changed = FileTimeNow();
  return {};
}

Status Unchain(const Storage& storage, Transaction& transaction, InodeNumber inode,
               const Chain& chain, Chain::const_iterator victim) {
  TRY(FreeXattr(storage, transaction, *victim));
  return Redirect(transaction, inode, chain, victim, victim->next);
}

Status Put(const Storage& storage, Transaction& transaction, InodeNumber inode, const Chain& chain,
           std::string_view name, std::string_view value) {
  const auto old = Find(chain, name);
  const bool exists = old != chain.end();
  uint64_t records = XattrRecordsFor(name.size(), value.size());
  for (const StoredXattr& other : chain) records += other.name == name ? 0 : other.records.size();
  if (records > kMaxXattrRecords) {
    return Error{ENOSPC, "a file can have at most 224 KiB of extended attributes"};
  }
  if (exists) TRY(FreeXattr(storage, transaction, *old));
  const RecordNumber stored =
      TRY(StoreXattr(storage, transaction, name, value, exists ? old->next : RecordNumber::kNone));
  return Redirect(transaction, inode, chain, old, stored);
}

Result<std::string> GetAcl(const Storage& storage, const Node& node, std::string_view name) {
  if (S_ISLNK(node.inode.cold.mode)) return kLinksHaveNoAcl;
  Acl acl;
  TRY(LoadAcl(storage, node.inode.cold, name, acl));
  if (acl.empty()) return kNoSuchXattr;
  return acl.Value();
}

// A value with no entries removes the list, even one that is damaged.
Status SetAcl(const Storage& storage, Transaction& transaction, const Credentials& caller,
              const Node& node, std::string_view name, std::string_view value) {
  Acl acl;
  TRY(acl.Parse(value));
  if (S_ISLNK(node.inode.cold.mode)) return kLinksHaveNoAcl;
  if (name == kDefaultAclName && !node.is_directory())
    return acl.empty() ? Status() : Error{EACCES, "only a directory has a default ACL"};
  if (!caller.Owns(node.inode.cold))
    return Error{EPERM, "only the owner or root may change an ACL"};
  bool stored = !acl.empty();
  if (stored) TRY(acl.Validate());
  if (stored && name == kAccessAclName) {
    InodeCold* cold = TRY(EditCold(transaction, node.number));
    cold->mode = (cold->mode & ~ACCESSPERMS) | acl.Mode();
    if (!caller.MayKeepSetgid(cold->gid)) cold->mode &= ~S_ISGID;
    stored = !acl.IsOnlyMode();
  }
  const Chain chain = TRY(LoadXattrs(storage, node.inode.cold.xattrs));
  if (stored) return Put(storage, transaction, node.number, chain, name, acl.Value());
  if (const auto old = Find(chain, name); old != chain.end())
    return Unchain(storage, transaction, node.number, chain, old);
  TRY(EditHot(transaction, node.number))->changed = FileTimeNow();
  return {};
}

}  // namespace

Result<std::string> GetXattr(const Storage& storage, const Credentials& caller, const Node& node,
                             std::string_view name) {
  if (IsAclName(name)) return GetAcl(storage, node, name);
  TRY(PermitXattr(storage, caller, node, name, R_OK));
  const Chain chain = TRY(LoadXattrs(storage, node.inode.cold.xattrs));
  const auto found = Find(chain, name);
  if (found == chain.end()) return kNoSuchXattr;
  return LoadXattrValue(storage, *found);
}

Result<std::string> ListXattrs(const Storage& storage, const Credentials& caller,
                               const Node& node) {
  const Chain chain = TRY(LoadXattrs(storage, node.inode.cold.xattrs));
  std::string names;
  for (const StoredXattr& xattr : chain) {
    if (caller.root() || !xattr.name.starts_with("trusted.")) names.append(xattr.name) += '\0';
  }
  return names;
}

Status SetXattr(const Storage& storage, Transaction& transaction, const Credentials& caller,
                const Node& node, std::string_view name, std::string_view value, int flags) {
  // Linux ignores the flags here.
  if (IsAclName(name)) return SetAcl(storage, transaction, caller, node, name, value);
  TRY(PermitXattr(storage, caller, node, name, W_OK));
  const Chain chain = TRY(LoadXattrs(storage, node.inode.cold.xattrs));
  const bool exists = Find(chain, name) != chain.end();
  if (exists && (flags & XATTR_CREATE) != 0) return Error{EEXIST, "the attribute exists"};
  if (!exists && (flags & XATTR_REPLACE) != 0) return kNoSuchXattr;
  return Put(storage, transaction, node.number, chain, name, value);
}

Status RemoveXattr(const Storage& storage, Transaction& transaction, const Credentials& caller,
                   const Node& node, std::string_view name) {
  if (IsAclName(name)) return SetAcl(storage, transaction, caller, node, name, {});
  TRY(PermitXattr(storage, caller, node, name, W_OK));
  const Chain chain = TRY(LoadXattrs(storage, node.inode.cold.xattrs));
  const auto victim = Find(chain, name);
  if (victim == chain.end()) return kNoSuchXattr;
  return Unchain(storage, transaction, node.number, chain, victim);
}

bool MayHaveCapabilities(const Storage& storage, InodeNumber inode) {
  const Result<bool> found = storage.Reading(inode, [&](uint64_t /*version*/) -> Result<bool> {
    return FindXattr(storage, TRY(storage.inodes().Load(inode)).cold.xattrs, kCapabilitiesName,
                     nullptr);
  });
  return !found.ok() || *found;
}

Status DropCapabilities(const Storage& storage, Transaction& transaction, InodeNumber inode) {
  const Chain chain = TRY(LoadXattrs(storage, TRY(storage.inodes().Load(inode)).cold.xattrs));
  const auto victim = Find(chain, kCapabilitiesName);
  return victim == chain.end() ? Status() : Unchain(storage, transaction, inode, chain, victim);
}

}  // namespace mssdfs
