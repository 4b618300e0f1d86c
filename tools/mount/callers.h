#ifndef MSSDFS_TOOLS_MOUNT_CALLERS_H_
#define MSSDFS_TOOLS_MOUNT_CALLERS_H_

#include <mutex>

#include "tools/mount/volume_fd.h"
#include "ulibfs/engine/engine.h"

namespace mssdfs::fuse {

// The kernel has checked the permissions, knowing the caller's groups and capabilities, so the
// library is normally left only to say who owns what is made.
enum class Rights {
  kAll,
  kCallers,
  kOwners,  // the caller's, where the kernel is shown wrong owners, and otherwise all
};

// For whom each thread's requests to the volume are made.
class Callers {
 public:
  // A confined mount is in a user namespace that has only the server's own user and group.
  Callers(Volume& volume, bool confined);

  // Null for a service's client.
  Engine* engine() const { return engine_; }
  bool confined() const { return confined_; }
  // A service's client acts for one caller at a time, so there a thread holds this while it does.
  std::unique_lock<std::mutex> TakeTurn() {
    return engine_ != nullptr ? std::unique_lock<std::mutex>() : std::unique_lock(turn_);
  }
  // Only a request that makes a file has a umask, which a default ACL may set aside.
  void ActFor(const fuse_ctx& caller, Rights rights);
  // For work that no request has asked for, or that is only shown as the process's.
  void ActForServer(pid_t process = 0) { ActFor({own_.uid, own_.gid, process, 0}, Rights::kAll); }
  // The kernel lets nobody change a file whose owner it cannot name. So a confined mount shows each
  // as its user's own, with the rights that this user has.
  void Disguise(FileId id, struct stat& status) const;

 private:
  // Of a file that is another's, as the three bits of a mode.
  mode_t OwnRights(FileId id, const struct stat& status) const;

  Volume& volume_;
  Engine* engine_ = nullptr;
  const bool confined_;
  Credentials own_;
  std::mutex turn_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_CALLERS_H_
