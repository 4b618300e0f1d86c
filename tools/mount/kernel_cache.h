#ifndef MSSDFS_TOOLS_MOUNT_KERNEL_CACHE_H_
#define MSSDFS_TOOLS_MOUNT_KERNEL_CACHE_H_

#include <fuse_lowlevel.h>

#include <atomic>
#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <unordered_map>

#include "tools/mount/volume_fd.h"

namespace mssdfs::fuse {

// Knows of which files the kernel has pages, and makes it drop those that are out of date.
//
// Dropping a dirty page writes it, which the server's thread must be free to serve. So a second
// thread does the dropping, and sends the replies that have to wait for it.
class KernelCache {
 public:
  using Reply = std::function<void()>;

  explicit KernelCache(Volume& volume) : volume_(volume) {}

  void Start(fuse_session* session);
  // Once it is not busy, or the kernel has ended the mount.
  void Stop();
  bool busy() const { return unfinished_ != 0; }
  bool empty() const { return filled_.empty(); }

  void Opened(fuse_ino_t id) { opens_[id]++; }
  void Closed(fuse_ino_t id);
  // Comes before the kernel is given pages to keep.
  void Filling(fuse_ino_t id, int fd);

  // Replies once the kernel has no old pages of these bytes.
  void DropWritten(fuse_ino_t id, off_t offset, off_t bytes, Reply reply);
  // For the attributes that the kernel asks for before it reads from its cache. If the pages may be
  // old, this puts in a modification time that it has never seen, at which it drops them.
  void MarkIfChanged(fuse_ino_t id, struct stat& now);
  // For mappings, which ask the server nothing once they have their pages.
  void DropAllChanged();

 private:
  struct Version {
    int64_t changed;
    off_t size;
    bool recent;  // so much so that another change could get the same time
  };
  struct Job {
    fuse_ino_t id;  // 0: nothing to drop
    off_t offset;
    off_t bytes;  // 0: to the end
    Reply reply;
  };

  bool Changed(fuse_ino_t id, const struct stat& now) const;
  void Submit(Job job);
  void Work(fuse_session* session);

  Volume& volume_;
  std::unordered_map<fuse_ino_t, uint64_t> opens_;
  std::unordered_map<fuse_ino_t, Version> filled_;  // as it was before its oldest page was read
  int64_t marks_ = 0;

  std::mutex mutex_;  // guards the next two
  std::deque<Job> jobs_;
  bool stopping_ = false;
  std::condition_variable wake_;
  std::atomic<uint64_t> unfinished_ = 0;
  std::thread worker_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_KERNEL_CACHE_H_
