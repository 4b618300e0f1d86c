#ifndef MSSDFS_TOOLS_MOUNT_CACHE_MAPPING_GUARD_H_
#define MSSDFS_TOOLS_MOUNT_CACHE_MAPPING_GUARD_H_

#include <ulibfs/ulibfs.h>

#include <unordered_map>

#include "ulibfs/base/result.h"

namespace mssdfs::fuse {

// A service lets one client at a time store to mappings of a file, and the kernel's cache is such
// a client's copy. The kernel does not tell a server of mmap. So when an open file shows signs of a
// mapping, the server maps a page of it too, which the service then grants or refuses.
class MappingGuard {
 public:
  explicit MappingGuard(ulibfs_volume* volume) : volume_(volume) {}

  // For an open file that may have a writable shared mapping. It fails if it must not.
  Status Admit(int fd);
  // Comes before the file is closed.
  void Release(int fd);

 private:
  ulibfs_volume* const volume_;

  std::unordered_map<int, void*> pages_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_CACHE_MAPPING_GUARD_H_
