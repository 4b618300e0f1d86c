#ifndef MSSDFS_TOOLS_MOUNT_NODES_H_
#define MSSDFS_TOOLS_MOUNT_NODES_H_

#include <array>
#include <cstdint>
#include <mutex>
#include <unordered_map>

#include "tools/mount/volume_fd.h"

namespace mssdfs::fuse {

// The files that the kernel knows, by their ids on the volume. Knowing one holds nothing open, so
// there may be any number, and other processes' deletions take effect at once.
class Nodes {
 public:
  struct Node {
    uint64_t lookups = 0;
    VolumeFd kept;
    int64_t attributes_expire = 0;  // see NameCache
    bool has_acl = false;  // the kernel may keep its ACL, or that it has none, with no grant
    // See ClaimedPages.
    uint32_t claims = 0;
    uint32_t claims_to_write = 0;
    bool has_pages = false;
    uint64_t pages_epoch = 0;
    uint64_t known_size = 0;  // the kernel's is at least this, while there is a claim
  };

  explicit Nodes(Volume& volume) : volume_(volume) {}

  // Comes before the reply, which the kernel may forget at once.
  void Remember(uint64_t id);
  void Forget(uint64_t id, uint64_t lookups);
  // Keeps a file that has lost its last name until the kernel forgets it. It may be a working
  // directory, an open FIFO or behind O_PATH, of which the kernel says nothing.
  void KeepIfNameless(VolumeFd file);

  // These two run under a lock, so they must not wait. With() does nothing for an unknown file.
  void With(uint64_t id, FunctionRef<void(Node&)> visit);
  void ForEach(FunctionRef<void(uint64_t, Node&)> visit);

 private:
  struct Shard {
    alignas(64) std::mutex mutex;
    std::unordered_map<uint64_t, Node> nodes;
  };

  Shard& ShardOf(uint64_t id) { return shards_[id % shards_.size()]; }

  Volume& volume_;
  std::array<Shard, 61> shards_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_NODES_H_
