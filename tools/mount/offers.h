#ifndef MSSDFS_TOOLS_MOUNT_OFFERS_H_
#define MSSDFS_TOOLS_MOUNT_OFFERS_H_

#include <atomic>
#include <mutex>
#include <unordered_map>

#include "tools/mount/volume_fd.h"

namespace mssdfs::fuse {

// The threads that have looked up an offered file, and are about to open it. Its owner may have it
// open in a way that its mode forbids by now, and so is shown a mode that allows that.
class Offers {
 public:
  void Begin(pid_t thread, fuse_ino_t id) {
    constexpr size_t kMostThreads = 4096;
    const std::lock_guard lock(mutex_);
    // An open with O_PATH never comes.
    if (files_.size() == kMostThreads) files_.clear();
    files_[thread] = id;
    any_ = true;
  }
  void Admit(const fuse_ctx& caller, fuse_ino_t id, struct stat& status) {
    if (!any_ || caller.uid != status.st_uid) return;
    const std::lock_guard lock(mutex_);
    const auto file = files_.find(caller.pid);
    if (file != files_.end() && file->second == id) status.st_mode |= S_IRUSR | S_IWUSR;
  }
  void End(pid_t thread) {
    if (!any_) return;
    const std::lock_guard lock(mutex_);
    files_.erase(thread);
    any_ = !files_.empty();
  }

 private:
  std::atomic<bool> any_ = false;
  std::mutex mutex_;
  std::unordered_map<pid_t, fuse_ino_t> files_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_OFFERS_H_
