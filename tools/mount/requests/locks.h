#ifndef MSSDFS_TOOLS_MOUNT_REQUESTS_LOCKS_H_
#define MSSDFS_TOOLS_MOUNT_REQUESTS_LOCKS_H_

#include <atomic>
#include <list>
#include <map>
#include <mutex>

#include "tools/mount/callers.h"
#include "tools/mount/open_node.h"
#include "tools/mount/requests/release_watcher.h"

namespace mssdfs::fuse {

// Passes the kernel's file locks to the volume, where every other process meets them. Nothing here
// blocks: a request that must wait is answered by a later Retry.
class Locks {
 public:
  Locks(Volume& volume, Callers& callers) : volume_(volume), callers_(callers), watcher_(volume) {}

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
  // The kernel does not say when a process closes a quiet file, so this looks for its end. Returns
  // whether there is more to look for.
  bool DropOfEndedProcesses();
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
    bool quiet = false;
  };

  void Take(const Pending& lock);
  Status Try(const Pending& lock);
  void Unlock(int fd, uint64_t owner);

  // The descriptor through which an owner first took a lock, and its process if that was quiet.
  struct Owner {
    int fd;
    pid_t unseen_process;
  };

  Volume& volume_;
  Callers& callers_;
  ReleaseWatcher watcher_;
  std::atomic<bool> any_owner_ = false;
  std::atomic<bool> any_waiting_ = false;
  std::atomic<bool> due_ = false;
  std::mutex mutex_;                                         // guards the rest
  std::map<std::pair<fuse_ino_t, uint64_t>, Owner> owners_;  // by file and name
  std::list<Pending> waiting_;
  uint32_t releases_seen_ = 0;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_REQUESTS_LOCKS_H_
