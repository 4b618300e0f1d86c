#ifndef MSSDFS_TOOLS_MOUNT_SERVER_H_
#define MSSDFS_TOOLS_MOUNT_SERVER_H_

#include <memory>

#include "tools/mount/cache/name_cache.h"
#include "tools/mount/cache/pages.h"
#include "tools/mount/callers.h"
#include "tools/mount/guardian.h"
#include "tools/mount/newer_protocol.h"
#include "tools/mount/nodes.h"
#include "tools/mount/offers.h"
#include "tools/mount/requests/locks.h"
#include "tools/mount/requests/mode_refresher.h"
#include "tools/mount/workers.h"

namespace mssdfs::fuse {

// What the requests of one mount share. Any number of threads serve them.
struct Server {
  struct Options {
    bool confined;    // see Callers
    bool page_cache;  // even where direct files could be mapped
  };

  Server(Volume& mounted, Options options);

  // It is this thread's, until its next call.
  static OutBuffer Buffer(size_t bytes);

  // Finds a file for a reply, which must go through Confirm. Only its attributes are granted.
  Result<fuse_entry_param> Enter(const NameCache::Grant& grant, const Target& file);
  void Confirm(const fuse_entry_param& entry, int reply_result) {
    if (reply_result != 0) nodes.Forget(entry.ino, 1);
  }
  // Gives `file` its handle, and takes that back.
  OpenNode& Open(fuse_req_t request, fuse_ino_t id, VolumeFd fd, fuse_file_info& file);
  Status Close(const fuse_file_info& file);
  // Changes attributes into what this request's caller is to see.
  void Show(fuse_req_t request, fuse_ino_t id, struct stat& status);

  Volume& volume;
  Callers callers;
  Nodes nodes{volume};
  NameCache names{callers.engine(), nodes};
  NewerProtocol protocol;
  Guardian guardian;
  Workers workers;
  Offers offers;
  Locks locks{volume, callers};
  ModeRefresher modes{volume, callers};
  const std::unique_ptr<Pages> pages;

  std::mutex mutex;  // guards the next, which the kernel need not close before it ends the mount
  std::unordered_map<const OpenNode*, std::unique_ptr<OpenNode>> open_nodes;
};

// Makes an operation of `Status kHandler(server, request, ...)`, which replies unless it fails.
template <auto kHandler, Rights kRights = Rights::kAll, typename... Arguments>
void Serve(fuse_req_t request, Arguments... arguments) {
  Server& server = *static_cast<Server*>(fuse_req_userdata(request));
  server.callers.ActFor(*fuse_req_ctx(request), kRights);
  server.names.BeginIfAlone();
  const Status status = kHandler(server, request, arguments...);
  if (!status.ok()) fuse_reply_err(request, status.code());
}

// For a request whose reply is no more than its outcome.
inline Status Reply(fuse_req_t request, Status outcome) {
  if (outcome.ok()) fuse_reply_err(request, 0);
  return outcome;
}

// Each fills in the operations of its file.
void AddAttributeRequests(fuse_lowlevel_ops& operations);
void AddDataRequests(fuse_lowlevel_ops& operations);
void AddDirectoryRequests(fuse_lowlevel_ops& operations);
void AddNameRequests(fuse_lowlevel_ops& operations);

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_SERVER_H_
