#ifndef ULIBFS_MAPPING_PAGER_H_
#define ULIBFS_MAPPING_PAGER_H_

#include <span>

#include "ulibfs/mapping/mapping_table.h"
#include "ulibfs/mapping/private_copy.h"

namespace mssdfs {

// Supplies the memory that mappings show, and takes their stores to the file. Mappings calls it,
// holding its own lock and no other.
class Pager {
 public:
  // In the place of a descriptor, for a file that this process has mapped already.
  static constexpr int kMapped = -1;

  struct OpenFile {
    InodeNumber inode;
    int access;  // O_RDONLY and so on
    bool is_directory;
    uint64_t data_end;  // MAP_POPULATE goes this far
  };

  // This alone is called without the lock.
  virtual Result<OpenFile> Describe(int fd) = 0;

  // Readies the file's own pages to be shown, until Release. That follows a failure too. For a
  // private mapping, ENOMEM asks for a Copy instead. Another mapping shows the first `shown` bytes.
  virtual Status Hold(FileMapping& entry, int fd, uint64_t shown) = 0;
  // Puts held pages at the entry's addresses, with any protection.
  virtual Status Show(const FileMapping& entry) = 0;
  // For held pages that are about to become writable.
  virtual Status AllowStores(FileMapping& entry) = 0;
  // The pages as they are now, with the stores through `mapped`.
  virtual Result<PrivateCopy> Copy(const FileMapping& entry, int fd,
                                   const MappingTable& mapped) = 0;

  // msync of a shared mapping.
  virtual Status Sync(const FileMapping& entry, int flags) = 0;
  // For a mapping that has been writable, and is about to end.
  virtual Status SyncEnding(const FileMapping& entry) = 0;
  virtual Status PunchHole(const FileMapping& entry) = 0;
  // Lets go of what was held for `ended`, but for what the mappings in `left` need.
  virtual Status Release(std::span<const FileMapping> ended, const MappingTable& left) = 0;

 protected:
  ~Pager() = default;
};

}  // namespace mssdfs

#endif  // ULIBFS_MAPPING_PAGER_H_
