#include "tools/mount/nodes.h"

namespace mssdfs::fuse {

void Nodes::Forget(uint64_t id, uint64_t lookups) {
  const auto node = nodes_.find(id);
  if (node == nodes_.end()) return;
  if (node->second.lookups <= lookups) {
    nodes_.erase(node);
  } else {
    node->second.lookups -= lookups;
  }
}

void Nodes::KeepIfNameless(VolumeFd file) {
  uint64_t id = 0;
  struct stat status = {};
  if (file.error() != 0 || ulibfs_identify(volume_, file.get(), "", &id, &status) != 0) return;
  const auto node = nodes_.find(id);
  if (status.st_nlink == 0 && node != nodes_.end()) node->second.kept = std::move(file);
}

}  // namespace mssdfs::fuse
