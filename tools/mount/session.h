#ifndef MSSDFS_TOOLS_MOUNT_SESSION_H_
#define MSSDFS_TOOLS_MOUNT_SESSION_H_

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "tools/mount/mount_settings.h"
#include "tools/mount/root_lender.h"
#include "tools/mount/server.h"
#include "tools/mount/watch/watches.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::fuse {

struct SessionOptions {
  std::string source;  // as the table of mounts shows it
  // Where to mount, or /dev/fd/N for a /dev/fuse that has been mounted, which the session then
  // owns.
  std::string directory;
  bool allow_other = false;
  unsigned long flags = MS_NOSUID | MS_NODEV;  // of mount(2)
  bool may_become_writable = false;  // by a remount, though the volume was mounted with `ro`
  Server::Options server = {};
  // Returns the mount's root, opened with O_PATH, or no descriptor. Any thread may call it.
  std::function<UniqueFd()> open_root;
};

// A volume's mount in the kernel, and the threads that serve it. Failures are thrown.
class Session {
 public:
  Session(Volume& volume, const SessionOptions& options);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  const mount_link::Address& address() const { return lender_->address(); }
  // For a mount whose first users are likely to be clients of the volume too.
  void PutOffCaching() { server_.names.PutOff(); }
  // Whether any file is open, once the closes that the kernel has sent are served.
  bool HasOpenFiles();
  // It becomes readable when the kernel has ended the mount.
  int ended() const { return server_.workers.ended(); }
  void ThrowIfFailed() const;

 private:
  struct End {
    void operator()(fuse_session* session) const;
  };

  void Serve(fuse_buf& request);
  // Answers the waiters for locks, and does what is due from time to time.
  void LookAfter();

  Server server_;
  const bool may_become_writable_;
  std::unique_ptr<fuse_session, End> session_;
  std::optional<RootLender> lender_;
  std::optional<Watches> watches_;  // only with an engine
  const UniqueFd nudge_;
  std::atomic<bool> ticking_ = false;
  std::thread caretaker_;
};

bool IsReadOnly(Volume& volume);

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_SESSION_H_
