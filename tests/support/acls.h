// Access control lists as setxattr takes them, made without the library's help.
#ifndef TESTS_SUPPORT_ACLS_H_
#define TESTS_SUPPORT_ACLS_H_

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <sstream>
#include <string>

namespace mssdfs {
inline namespace test {

inline constexpr const char* kAccessAcl = "system.posix_acl_access";
inline constexpr const char* kDefaultAcl = "system.posix_acl_default";

// `text` is such as "u::6 u:1000:4 g::0 m::4 o::0", with the rights in octal.
inline std::string AclValue(const std::string& text) {
  const posix_acl_xattr_header header{POSIX_ACL_XATTR_VERSION};
  std::string value(reinterpret_cast<const char*>(&header), sizeof(header));
  std::istringstream words(text);
  for (std::string word; words >> word;) {
    const bool named = word[2] != ':';
    posix_acl_xattr_entry entry{
        ACL_OTHER, static_cast<uint16_t>(word.back() - '0'),
        static_cast<uint32_t>(named ? std::stol(word.substr(2)) : ACL_UNDEFINED_ID)};
    if (word[0] == 'u') entry.e_tag = named ? ACL_USER : ACL_USER_OBJ;
    if (word[0] == 'g') entry.e_tag = named ? ACL_GROUP : ACL_GROUP_OBJ;
    if (word[0] == 'm') entry.e_tag = ACL_MASK;
    value.append(reinterpret_cast<const char*>(&entry), sizeof(entry));
  }
  return value;
}

}  // namespace test
}  // namespace mssdfs

#endif  // TESTS_SUPPORT_ACLS_H_
