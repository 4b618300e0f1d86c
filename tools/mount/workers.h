#ifndef MSSDFS_TOOLS_MOUNT_WORKERS_H_
#define MSSDFS_TOOLS_MOUNT_WORKERS_H_

#include <atomic>
#include <condition_variable>
#include <functional>
#include <list>
#include <mutex>
#include <thread>

#include "tools/mount/volume_fd.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::fuse {

// The threads that serve the kernel's requests. One at a time, the leader, reads them, and it
// serves what it has read. Waking another costs more than most requests, so that happens only when
// several callers are waiting, or the leader has been away for a while.
class Workers {
 public:
  using Serve = std::function<void(fuse_buf& request)>;

  Workers();

  void Start(fuse_session* session, size_t most, Serve serve);
  void Stop();
  // It becomes readable when the kernel has ended the mount. failure() is then an errno, or 0.
  int ended() const { return ended_.get(); }
  int failure() const { return failure_; }

  // The kernel does not wait for a close. These wait a while for those that have been read, and for
  // those that have been sent.
  void AwaitCloses() const;
  void CatchUp() const;

 private:
  void Work();
  // These two return false at the end.
  bool Lead();
  bool Receive(fuse_buf& request, bool& others_wait);
  void Recruit(size_t most);
  void Watch();

  fuse_session* session_ = nullptr;
  size_t most_ = 1;
  Serve serve_;
  const UniqueFd ended_;
  std::atomic<int> failure_ = 0;
  std::atomic<bool> stopping_ = false;

  std::atomic<bool> led_ = false;
  std::atomic<uint64_t> reads_ = 0;  // odd until the leader has seen what it read
  std::atomic<uint64_t> requests_ = 0;
  std::atomic<uint32_t> closes_ = 0;
  uint32_t last_caller_ = 0;  // the leader's
  std::atomic<bool> watcher_asleep_ = false;

  std::mutex mutex_;  // guards the rest
  std::condition_variable wake_follower_;
  std::condition_variable wake_watcher_;
  size_t followers_ = 0;
  std::list<std::thread> threads_;
  std::thread watcher_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_WORKERS_H_
