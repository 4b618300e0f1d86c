#ifndef MSSDFS_TOOLS_MOUNT_SERVER_H_
#define MSSDFS_TOOLS_MOUNT_SERVER_H_

#include <fuse_lowlevel.h>

#include <vector>

#include "tools/mount/kernel_cache.h"
#include "tools/mount/locks.h"
#include "tools/mount/mapping_guard.h"
#include "tools/mount/newer_protocol.h"
#include "tools/mount/nodes.h"

// One thread serves the requests in the kernel's order, so that a close, which the kernel does not
// wait for, has freed its locks before the next request is looked at.
//
// A node's number is its id on the volume, and a file's handle is a descriptor. The kernel may keep
// no name or attribute, since other processes change them.
namespace mssdfs::fuse {

static_assert(FUSE_ROOT_ID == ULIBFS_ROOT_ID);

struct Server {
  Server(ulibfs_volume* mounted, bool want_direct)
      : volume(mounted),
        nodes(mounted),
        cache(mounted),
        locks(mounted),
        mappings(mounted),
        protocol(want_direct) {}

  // Whether reads and writes bypass the kernel's cache, which then serves mappings alone.
  bool direct() const { return protocol.maps_direct_files(); }
  char* Buffer(size_t bytes) {
    if (buffer.size() < bytes) buffer.resize(bytes);
    return buffer.data();
  }

  ulibfs_volume* const volume;
  Nodes nodes;
  KernelCache cache;
  Locks locks;
  MappingGuard mappings;
  NewerProtocol protocol;
  std::vector<char> buffer;
};

inline int FdOf(const fuse_file_info* file) { return static_cast<int>(file->fh); }

// Comes first in a request. The kernel has checked the permissions, knowing the caller's groups and
// capabilities, so the library is normally left only to say who owns what is made.
inline Server& Enter(fuse_req_t request, bool privileged = true) {
  Server& server = *static_cast<Server*>(fuse_req_userdata(request));
  const fuse_ctx& context = *fuse_req_ctx(request);
  const ulibfs_caller caller = {context.uid, context.gid, context.pid, privileged ? 1 : 0};
  ulibfs_act_for(server.volume, &caller);
  return server;
}

// For a call that returns -1 and errno.
inline void ReplyStatus(fuse_req_t request, int64_t result) {
  fuse_reply_err(request, result < 0 ? errno : 0);
}

// Runs serve(server, fd), which replies, with a descriptor for the node.
template <typename Serve>
void WithNode(fuse_req_t request, fuse_ino_t id, const Serve& serve) {
  Server& server = Enter(request);
  const VolumeFd node = VolumeFd::ById(server.volume, id);
  if (node.error() != 0) {
    fuse_reply_err(request, node.error());
  } else {
    serve(server, node.get());
  }
}

// Each fills in the operations of its file.
void AddAttributeRequests(fuse_lowlevel_ops& operations);
void AddDataRequests(fuse_lowlevel_ops& operations);
void AddDirectoryRequests(fuse_lowlevel_ops& operations);
void AddNameRequests(fuse_lowlevel_ops& operations);

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_SERVER_H_
