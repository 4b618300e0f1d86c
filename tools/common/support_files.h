// Finds what the command needs beside itself, in a build folder or wherever it is installed.
#ifndef MSSDFS_TOOLS_COMMON_SUPPORT_FILES_H_
#define MSSDFS_TOOLS_COMMON_SUPPORT_FILES_H_

#include <string>
#include <string_view>

namespace mssdfs {

struct SupportFiles {
  // Goes by this program's own path alone, so either kind of tree may be moved.
  static SupportFiles Find();

  // The path of a file of `folder`, such as "lib/libulibfs-preload.so". Throws Failure, with what
  // to do, if it cannot be read.
  std::string Require(std::string_view name) const;

  std::string prefix;  // holds this program, its libraries and `folder`
  std::string folder;  // holds bin/, lib/ and guest/
  bool installed;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_SUPPORT_FILES_H_
