#ifndef MSSDFS_TOOLS_MOUNT_REQUESTS_RELEASE_WATCHER_H_
#define MSSDFS_TOOLS_MOUNT_REQUESTS_RELEASE_WATCHER_H_

#include <condition_variable>
#include <mutex>
#include <optional>
#include <thread>

#include "ulibfs/base/unique_fd.h"
#include "ulibfs/volume/volume.h"

namespace mssdfs::fuse {

// Sleeps on the volume's file locks in a thread of its own, so that the server can poll for a
// release beside its requests.
class ReleaseWatcher {
 public:
  explicit ReleaseWatcher(Volume& volume);
  ReleaseWatcher(const ReleaseWatcher&) = delete;
  ~ReleaseWatcher();

  // Makes event() readable once Volume::AwaitLockRelease(seen) says to ask again.
  void Watch(uint32_t seen);
  int event() const { return event_.get(); }
  void ClearEvent() const;

 private:
  void Work();

  Volume& volume_;
  const UniqueFd event_;
  std::mutex mutex_;  // guards the next two
  std::optional<uint32_t> seen_;
  bool stopping_ = false;
  std::condition_variable wake_;
  std::thread thread_;  // from the first Watch on
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_REQUESTS_RELEASE_WATCHER_H_
