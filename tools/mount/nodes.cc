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
  FileId id{};
  struct stat status = {};
  if (!volume_.Call(request::Identify{Target::OpenFile(file.get()), &id, &status}).ok()) return;
  const auto node = nodes_.find(static_cast<uint64_t>(id));
  if (status.st_nlink == 0 && node != nodes_.end()) node->second.kept = std::move(file);
}

}  // namespace mssdfs::fuse
