#ifndef MSSDFS_TOOLS_MOUNT_REQUESTS_MODE_REFRESHER_H_
#define MSSDFS_TOOLS_MOUNT_REQUESTS_MODE_REFRESHER_H_

#include <functional>
#include <future>
#include <list>
#include <mutex>

#include "tools/mount/callers.h"

namespace mssdfs::fuse {

// A new ACL changes a file's mode, but the reply to that request cannot say so, and the kernel asks
// only when it next needs to. overlayfs copies the mode before that, and goes on checking against
// the old one. So the server first looks the file up through its own mount.
class ModeRefresher {
 public:
  ModeRefresher(Volume& volume, Callers& callers) : volume_(volume), callers_(callers) {}

  // open_root() is SessionOptions's.
  void Start(std::function<UniqueFd()> open_root);
  // It waits for the lookups, so the workers must still be serving.
  void Stop();

  // Replies with success once the kernel has the file's attributes. The caller does not wait, and
  // is acting for the server.
  void ReplyOnceSeen(fuse_req_t request, fuse_ino_t id, mode_t mode);

 private:
  Result<std::string> PathFromRoot(int fd, mode_t mode);

  Volume& volume_;
  Callers& callers_;
  std::mutex mutex_;  // guards the next two
  std::function<UniqueFd()> open_root_;
  std::list<std::future<void>> lookups_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_REQUESTS_MODE_REFRESHER_H_
