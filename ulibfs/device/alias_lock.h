#ifndef ULIBFS_DEVICE_ALIAS_LOCK_H_
#define ULIBFS_DEVICE_ALIAS_LOCK_H_

#include <string>
#include <vector>

#include "ulibfs/base/numbers.h"
#include "ulibfs/base/result.h"

namespace mssdfs {

// Keeps out whoever comes to a zone by an alias: another node of its device, a loop device over it,
// or the disk that it is a partition of. A lock belongs to one inode, so no other lock does that.
//
// Each user locks bytes of its own inode whose offset spells the media, and then looks in
// /proc/locks for the same bytes on another inode. The locks of open files show there in every
// namespace. An O_EXCL claim would not do, since it ends with the one process that made it.
class AliasLock {
 public:
  // The lock lasts as long as the open file. This fails with EBUSY if an alias is in use.
  static Result<AliasLock> Take(int fd, const std::string& path);

  // Gives it to another open file of the same inode too. On failure it sets errno.
  bool ShareWith(int fd) const;

 private:
  std::vector<Interval> media_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_ALIAS_LOCK_H_
