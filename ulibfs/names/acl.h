#ifndef ULIBFS_NAMES_ACL_H_
#define ULIBFS_NAMES_ACL_H_

#include <string>
#include <string_view>

#include "ulibfs/base/small_vector.h"
#include "ulibfs/format/acl.h"
#include "ulibfs/names/credentials.h"

namespace mssdfs {

inline bool IsAclName(std::string_view name) {
  return name == kAccessAclName || name == kDefaultAclName;
}

// A POSIX access control list, with Linux's rules. One of a usual length needs no heap.
class Acl {
 public:
  // Reads an attribute's value, which may have no entries. Linux makes these checks before it asks
  // who the caller is, and those of Validate afterwards.
  Status Parse(std::string_view value);
  Status Validate() const;
  std::string Value() const;

  bool empty() const { return entries_.empty(); }

  // The rest require a valid list.

  // Whether the nine bits of a mode say all that it does.
  bool IsOnlyMode() const { return entries_.size() == 3; }
  uint32_t Mode() const;
  void SetMode(uint32_t mode);
  // For a caller who is neither root nor the owner. `group` is the file's.
  bool Grants(const Credentials& caller, uint32_t group, uint32_t wanted) const;
  // Each right that it grants alone, as the three bits of a mode.
  uint32_t RightsOf(const Credentials& caller, uint32_t group) const;

 private:
  // The mask, or without one the owning group's. A mode's group bits stand for it.
  AclEntry& GroupClass() const { return entries_[entries_.size() - 2]; }
  AclEntry& Other() const { return entries_[entries_.size() - 1]; }

  SmallVector<AclEntry, 32> entries_;
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_ACL_H_
