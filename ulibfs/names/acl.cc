#include "ulibfs/names/acl.h"

#include <bit>
#include <cstring>

namespace mssdfs {
namespace {

constexpr uint16_t kAllRights = R_OK | W_OK | X_OK;
constexpr uint16_t kNamedTags = AclEntry::kUser | AclEntry::kGroup;

}  // namespace

Status Acl::Parse(std::string_view value) {
  entries_.clear();
  if (value.empty()) return {};
  constexpr Error kBadLength{EINVAL, "bad ACL: it is not a version and then whole entries"};
  uint32_t version = 0;
  if (value.size() < sizeof(version)) return kBadLength;
  std::memcpy(&version, value.data(), sizeof(version));
  if (version != kAclVersion) return Error{EOPNOTSUPP, "bad ACL: its version is not 2"};
  value.remove_prefix(sizeof(version));
  if (value.size() % sizeof(AclEntry) != 0) return kBadLength;
  entries_.resize(value.size() / sizeof(AclEntry));
  std::memcpy(entries_.begin(), value.data(), value.size());
  for (AclEntry& entry : entries_) {
    if (!std::has_single_bit(entry.tag) || entry.tag > AclEntry::kOther)
      return Error{EINVAL, "bad ACL: an entry has an unknown tag"};
    if ((entry.tag & kNamedTags) == 0) {
      entry.id = AclEntry::kNoId;
    } else if (entry.id == AclEntry::kNoId) {
      return Error{EINVAL, "bad ACL: an entry names the user or group -1"};
    }
  }
  return {};
}

Status Acl::Validate() const {
  uint32_t seen = 0;
  uint32_t last = 0;
  for (const AclEntry& entry : entries_) {
    if ((entry.rights & ~kAllRights) != 0)
      return Error{EINVAL, "bad ACL: an entry has rights other than read, write and execute"};
    if (entry.tag < last) return Error{EINVAL, "bad ACL: its entries are out of order"};
    if (entry.tag == last && (entry.tag & kNamedTags) == 0)
      return Error{EINVAL,
                   "bad ACL: it has two entries for the owner, the group, the mask or others"};
    last = entry.tag;
    seen |= entry.tag;
  }
  constexpr uint32_t kRequired = AclEntry::kOwner | AclEntry::kOwningGroup | AclEntry::kOther;
  if ((seen & kRequired) != kRequired)
    return Error{EINVAL, "bad ACL: it needs entries for the owner, the group and others"};
  if ((seen & kNamedTags) != 0 && (seen & AclEntry::kMask) == 0)
    return Error{EINVAL, "bad ACL: it names a user or a group, and has no mask"};
  if (entries_.size() > kMaxAclEntries) return Error{E2BIG, "an ACL can have at most 511 entries"};
  return {};
}

std::string Acl::Value() const {
  std::string value(reinterpret_cast<const char*>(&kAclVersion), sizeof(kAclVersion));
  return value.append(reinterpret_cast<const char*>(entries_.begin()),
                      entries_.size() * sizeof(AclEntry));
}

uint32_t Acl::Mode() const {
  return entries_[0].rights << 6 | GroupClass().rights << 3 | Other().rights;
}

void Acl::SetMode(uint32_t mode) {
  entries_[0].rights = mode >> 6 & kAllRights;
  GroupClass().rights = mode >> 3 & kAllRights;
  Other().rights = mode & kAllRights;
}

uint32_t Acl::RightsOf(const Credentials& caller, uint32_t group) const {
  uint32_t rights = 0;
  for (const uint32_t right : {R_OK, W_OK, X_OK})
    rights |= Grants(caller, group, right) ? right : 0;
  return rights;
}

bool Acl::Grants(const Credentials& caller, uint32_t group, uint32_t wanted) const {
  const auto has = [wanted](uint32_t rights) { return (rights & wanted) == wanted; };
  bool in_a_group = false;
  for (const AclEntry& entry : entries_) {
    const bool granted = has(entry.rights & GroupClass().rights);
    if (entry.tag == AclEntry::kUser && entry.id == caller.uid) return granted;
    if (entry.tag != AclEntry::kOwningGroup && entry.tag != AclEntry::kGroup) continue;
    if (!caller.InGroup(entry.tag == AclEntry::kGroup ? entry.id : group)) continue;
    // The rights of several groups do not add up.
    if (granted) return true;
    in_a_group = true;
  }
  return !in_a_group && has(Other().rights);
}

}  // namespace mssdfs
