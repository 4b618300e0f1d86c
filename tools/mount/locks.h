#ifndef MSSDFS_TOOLS_MOUNT_LOCKS_H_
#define MSSDFS_TOOLS_MOUNT_LOCKS_H_

#include <list>
#include <map>

#include "tools/mount/release_watcher.h"
#include "tools/mount/volume_fd.h"

namespace mssdfs::fuse {

// Passes the kernel's file locks to the volume, where every other process meets them. Nothing here
// blocks: a request that must wait is answered by a later Retry.
class Locks {
 public:
  explicit Locks(Volume& volume) : volume_(volume), watcher_(volume) {}

  static RangeOwner OwnerOf(const fuse_file_info& file, pid_t pid) {
    return {RangeOwner::Kind::kNamed, pid, file.lock_owner};
  }

  // These two reply, now or later.
  void LockRange(fuse_req_t request, fuse_ino_t id, const fuse_file_info& file,
                 const struct flock& range, OnConflict on_conflict);
  void LockWhole(fuse_req_t request, const fuse_file_info& file, int operation);

  // A process has closed one of its descriptors for the file.
  void DropOfOwner(fuse_ino_t id, const fuse_file_info& file);
  // An open file has gone, which is all that the kernel says of the end of its F_OFD_SETLK locks.
  void DropOfOpenFile(fuse_ino_t id, int fd);

  // When this is readable, NoteEvent is due.
  int event() const { return watcher_.event(); }
  void NoteEvent();
  // Comes after every request. It does nothing unless a waiter may now be answered.
  void Retry();
  void FailWaiting(int error);

 private:
  struct Pending {
    fuse_req_t request;
    int fd;
    OnConflict on_conflict;
    int flock_type = 0;  // or 0 for a range
    fuse_ino_t id = 0;
    RangeOwner owner = {};
    struct flock range = {};
  };

  void Take(const Pending& lock);
  Status Try(const Pending& lock);
  void Unlock(int fd, uint64_t owner);

  Volume& volume_;
  ReleaseWatcher watcher_;
  // For each file and owner that may have locks, the descriptor through which it first took one.
  std::map<std::pair<fuse_ino_t, uint64_t>, int> owners_;
  std::list<Pending> waiting_;
  uint32_t releases_seen_ = 0;
  bool due_ = false;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_LOCKS_H_
