#ifndef MSSDFS_TOOLS_MOUNT_SESSION_H_
#define MSSDFS_TOOLS_MOUNT_SESSION_H_

#include <memory>
#include <string>

#include "tools/mount/server.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::fuse {

struct SessionOptions {
  std::string source;  // as the table of mounts shows it
  std::string directory;
  bool allow_other = false;
  bool page_cache = false;  // even if the kernel can map files without it
};

// A volume's mount in the kernel. Failures are thrown.
class Session {
 public:
  Session(Volume& volume, const SessionOptions& options);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  // Until the directory is unmounted, or SIGINT, SIGTERM or SIGHUP arrives.
  void Serve();

 private:
  struct End {
    void operator()(fuse_session* session) const;
  };

  // False if no request has come in the time that other work leaves.
  bool AwaitRequest();

  const UniqueFd stop_signals_;
  bool stopping_ = false;
  Server server_;
  fuse_buf request_{};
  std::unique_ptr<fuse_session, End> session_;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_SESSION_H_
