#ifndef ULIBFS_FORMAT_ACL_H_
#define ULIBFS_FORMAT_ACL_H_

#include <cstdint>
#include <string_view>

namespace mssdfs {

// An access control list is an extended attribute with one of these names. Its value is in the form
// that Linux's getxattr gives: kAclVersion in 32 bits, and then the entries in the order of their
// tags. In an access list the rights of the owner, the mask and others mean nothing, since the
// inode's mode has them. So chmod changes one word, and needs no space.
inline constexpr std::string_view kAccessAclName = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAclName = "system.posix_acl_default";

inline constexpr uint32_t kAclVersion = 2;
// FUSE cannot carry a list of more than a page.
inline constexpr uint64_t kMaxAclEntries = 511;

struct AclEntry {
  enum Tag : uint16_t {
    kOwner = 0x01,
    kUser = 0x02,
    kOwningGroup = 0x04,
    kGroup = 0x08,
    kMask = 0x10,
    kOther = 0x20
  };
  static constexpr uint32_t kNoId = UINT32_MAX;

  uint16_t tag;
  uint16_t rights;  // R_OK, W_OK and X_OK
  uint32_t id;      // kNoId but for kUser and kGroup
};
static_assert(sizeof(AclEntry) == 8);

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_ACL_H_
