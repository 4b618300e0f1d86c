#ifndef MSSDFS_TOOLS_MOUNT_WATCH_ECHO_SCRIPT_H_
#define MSSDFS_TOOLS_MOUNT_WATCH_ECHO_SCRIPT_H_

#include <linux/fuse.h>

#include <mutex>
#include <optional>

#include "tools/mount/callers.h"
#include "tools/mount/nodes.h"
#include "tools/mount/watch/echo.h"

namespace mssdfs::fuse {

// Answers the requests of an echo, as if its change were still to be made. It only ever reads the
// volume, and lets the kernel keep no name and no attribute.
class EchoScript {
 public:
  // `device` is the mount's /dev/fuse.
  EchoScript(Callers& callers, Nodes& nodes, int device)
      : callers_(callers), nodes_(nodes), device_(device) {}

  // Comes before the echo's system call.
  void Begin(const Echo& echo);
  // The kernel closes an echo's file in nobody's name.
  static bool ClosesEcho(const fuse_in_header& request);
  // The request's body follows its header.
  void Answer(const fuse_in_header& request);

 private:
  // The caller of these holds the mutex.
  Status Respond(const fuse_in_header& request);
  Status LookUp(const fuse_in_header& request);
  Status SendAcl(const fuse_in_header& request);
  void SendEntry(const fuse_in_header& request, MountEvent::Node node);
  std::optional<MountEvent::Node> NodeWithId(FileId id) const;
  bool LosesName(FileId id) const;
  fuse_attr AttributesOf(MountEvent::Node node) const;
  // Returns whether the kernel has taken the reply.
  bool Send(const fuse_in_header& request, int error, InBuffer body = {}) const;

  Callers& callers_;
  Nodes& nodes_;
  const int device_;

  std::mutex mutex_;  // guards the rest
  Echo echo_{};
  bool looked_up_ = false;  // the kernel has asked for the last name of the route
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_WATCH_ECHO_SCRIPT_H_
