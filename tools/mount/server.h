#ifndef MSSDFS_TOOLS_MOUNT_SERVER_H_
#define MSSDFS_TOOLS_MOUNT_SERVER_H_

#include <vector>

#include "tools/mount/kernel_cache.h"
#include "tools/mount/locks.h"
#include "tools/mount/mapping_guard.h"
#include "tools/mount/newer_protocol.h"
#include "tools/mount/nodes.h"

// One thread serves the requests in the kernel's order, so that a close, which the kernel does not
// wait for, has freed its locks before the next request is looked at. The kernel may keep no name
// or attribute, since other processes change them.
namespace mssdfs::fuse {

struct Server {
  Server(Volume& mounted, NewerProtocol::Files files)
      : volume(mounted),
        nodes(mounted),
        cache(mounted),
        locks(mounted),
        mappings(&mounted),
        protocol(files) {}

  // Whether reads and writes bypass the kernel's cache, which then serves mappings alone.
  bool direct() const { return protocol.maps_direct_files(); }
  OutBuffer Buffer(size_t bytes) {
    if (buffer.size() < bytes) buffer.resize(bytes);
    return {buffer.data(), bytes};
  }

  Volume& volume;
  Nodes nodes;
  KernelCache cache;
  Locks locks;
  MappingGuard mappings;
  NewerProtocol protocol;
  std::vector<char> buffer;
};

// The kernel has checked the permissions, knowing the caller's groups and capabilities, so the
// library is normally left only to say who owns what is made.
enum class Rights { kAll, kCallers };

// Makes an operation of `Status kHandler(server, request, ...)`, which replies unless it fails.
template <auto kHandler, Rights kRights = Rights::kAll, typename... Arguments>
void Serve(fuse_req_t request, Arguments... arguments) {
  Server& server = *static_cast<Server*>(fuse_req_userdata(request));
  const fuse_ctx& context = *fuse_req_ctx(request);
  const ulibfs_caller caller = {context.uid, context.gid, context.pid, kRights == Rights::kAll};
  Ignore(server.volume.Call(request::ActFor{&caller}));
  const Status status = kHandler(server, request, arguments...);
  if (!status.ok()) fuse_reply_err(request, status.code());
}

// For a request whose reply is no more than its outcome.
inline Status Reply(fuse_req_t request, Status outcome) {
  if (outcome.ok()) fuse_reply_err(request, 0);
  return outcome;
}

inline Result<fuse_entry_param> EntryOf(Volume& volume, const Target& file) {
  fuse_entry_param entry = {};
  FileId id{};
  TRY(volume.Call(request::Identify{file, &id, &entry.attr}));
  entry.ino = static_cast<fuse_ino_t>(id);
  return entry;
}

// Each fills in the operations of its file.
void AddAttributeRequests(fuse_lowlevel_ops& operations);
void AddDataRequests(fuse_lowlevel_ops& operations);
void AddDirectoryRequests(fuse_lowlevel_ops& operations);
void AddNameRequests(fuse_lowlevel_ops& operations);

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_SERVER_H_
