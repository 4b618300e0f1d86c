#ifndef MSSDFS_TOOLS_VOLUME_LINK_OWNER_H_
#define MSSDFS_TOOLS_VOLUME_LINK_OWNER_H_

#include <string>

namespace mssdfs {

// A restore or a rollback writes wherever the volume's link `memory` leads. If root runs one, and
// another user owns the volume's directory or that link, the process becomes that user for good.
// Throws Failure.
void BecomeOwnerOfLink(const std::string& volume);

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VOLUME_LINK_OWNER_H_
