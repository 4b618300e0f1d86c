#include "tools/mount/nodes.h"

namespace mssdfs::fuse {

void Nodes::Remember(uint64_t id) {
  Shard& shard = ShardOf(id);
  const std::lock_guard lock(shard.mutex);
  shard.nodes[id].lookups++;
}

void Nodes::Forget(uint64_t id, uint64_t lookups) {
  VolumeFd closed_after_unlock;
  Shard& shard = ShardOf(id);
  const std::lock_guard lock(shard.mutex);
  const auto node = shard.nodes.find(id);
  if (node == shard.nodes.end()) return;
  if (node->second.lookups <= lookups) {
    closed_after_unlock = std::move(node->second.kept);
    shard.nodes.erase(node);
  } else {
    node->second.lookups -= lookups;
  }
}

void Nodes::KeepIfNameless(VolumeFd file) {
  FileId id{};
  struct stat status = {};
  if (!volume_.Call(request::Identify{Target::OpenFile(file.get()), &id, &status}).ok()) return;
  if (status.st_nlink == 0)
    With(static_cast<uint64_t>(id), [&](Node& node) { node.kept = std::move(file); });
}

void Nodes::With(uint64_t id, FunctionRef<void(Node&)> visit) {
  Shard& shard = ShardOf(id);
  const std::lock_guard lock(shard.mutex);
  if (const auto node = shard.nodes.find(id); node != shard.nodes.end()) visit(node->second);
}

void Nodes::ForEach(FunctionRef<void(uint64_t, Node&)> visit) {
  for (Shard& shard : shards_) {
    const std::lock_guard lock(shard.mutex);
    for (auto& [id, node] : shard.nodes) visit(id, node);
  }
}

}  // namespace mssdfs::fuse
