#ifndef MSSDFS_TOOLS_MOUNT_LOCKS_H_
#define MSSDFS_TOOLS_MOUNT_LOCKS_H_

#include <fuse_lowlevel.h>

#include <chrono>
#include <list>
#include <map>

#include "tools/mount/volume_fd.h"

namespace mssdfs::fuse {

// Takes the kernel's file locks on the volume, where every other process meets them. Each owner of
// record locks gets an open file of its own to hold them. Nothing here blocks: a request that must
// wait is answered by a later Retry.
class Locks {
 public:
  // Other processes' releases announce nothing, so waiters try again this often.
  static constexpr std::chrono::milliseconds kRetryInterval{5};

  explicit Locks(ulibfs_volume* volume) : volume_(volume) {}

  // These three reply.
  void Test(fuse_req_t request, fuse_ino_t id, const fuse_file_info& file, struct flock range);
  void LockRange(fuse_req_t request, fuse_ino_t id, const fuse_file_info& file,
                 const struct flock& range, bool wait);
  void LockWhole(fuse_req_t request, const fuse_file_info& file, int operation);

  // A process has closed one of its descriptors for the file.
  void DropOfOwner(fuse_ino_t id, uint64_t owner);
  // An open file has gone, which is all that the kernel says of the end of its F_OFD_SETLK locks.
  void DropOfOpenFile(fuse_ino_t id, int fd);

  bool any_waiting() const { return !waiting_.empty(); }
  // Does nothing unless a lock has changed, or the interval has passed.
  void Retry();
  void FailWaiting(int error);

 private:
  using OwnerKey = std::pair<fuse_ino_t, uint64_t>;
  struct Owner {
    VolumeFd holder;
    int asked_through;
  };
  struct Wish {
    fuse_req_t request;
    int fd;
    int operation;  // of flock, or 0 for a range
    OwnerKey owner = {};
    struct flock range = {};
  };

  void Take(const Wish& wish, bool wait);
  // Returns 0 or an errno.
  int Try(const Wish& wish);
  int FindConflict(const OwnerKey& owner, int fd, struct flock& range) const;
  bool WouldDeadlock(const Wish& wish) const;

  ulibfs_volume* const volume_;
  std::map<OwnerKey, Owner> owners_;
  std::list<Wish> waiting_;
  bool changed_ = false;
  std::chrono::steady_clock::time_point next_retry_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_LOCKS_H_
