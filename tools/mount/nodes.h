#ifndef MSSDFS_TOOLS_MOUNT_NODES_H_
#define MSSDFS_TOOLS_MOUNT_NODES_H_

#include <cstdint>
#include <unordered_map>

#include "tools/mount/volume_fd.h"

namespace mssdfs::fuse {

// The files that the kernel knows, by their ids on the volume. Knowing one holds nothing open, so
// there may be any number, and other processes' deletions take effect at once.
class Nodes {
 public:
  explicit Nodes(Volume& volume) : volume_(volume) {}

  void Remember(uint64_t id) { nodes_[id].lookups++; }
  void Forget(uint64_t id, uint64_t lookups);
  // Keeps a file that has lost its last name until the kernel forgets it. It may be a working
  // directory, an open FIFO or behind O_PATH, of which the kernel says nothing.
  void KeepIfNameless(VolumeFd file);

 private:
  struct Node {
    uint64_t lookups = 0;
    VolumeFd kept;
  };

  Volume& volume_;
  std::unordered_map<uint64_t, Node> nodes_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_NODES_H_
