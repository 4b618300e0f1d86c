// Attributes, extended attributes, and the volume's figures.
#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

Status GetAttributes(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  const NameCache::Grant grant(server.names);
  struct stat status = {};
  TRY(server.volume.Call(request::Stat{NodeOf(id), &status}));
  // The kernel asks through an open file before a read, and never for stat.
  if (file != nullptr) server.pages->BeforeRead(id, status);
  server.Show(request, id, status);
  if (grant.valid() && file == nullptr)
    server.nodes.With(id, [](Nodes::Node& node) { node.has_acl = false; });
  fuse_reply_attr(request, &status, grant.Attributes(id));
  return {};
}

timespec TimeToSet(int fields, int given, int now, const timespec& time) {
  if ((fields & now) != 0) return {0, UTIME_NOW};
  return (fields & given) != 0 ? time : timespec{0, UTIME_OMIT};
}

// The owner comes before the mode, whose set-id bits it clears, and the times come last.
Status SetAttributes(Server& server, fuse_req_t request, fuse_ino_t id, struct stat* wanted,
                     int fields, fuse_file_info* /*file*/) {
  Volume& volume = server.volume;
  const auto has = [fields](int field) { return (fields & field) != 0; };
  if (has(FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) {
    TRY(volume.Call(request::Chown{NodeOf(id), has(FUSE_SET_ATTR_UID) ? wanted->st_uid : -1U,
                                   has(FUSE_SET_ATTR_GID) ? wanted->st_gid : -1U}));
  }
  if (has(FUSE_SET_ATTR_MODE)) TRY(volume.Call(request::Chmod{NodeOf(id), wanted->st_mode}));
  if (has(FUSE_SET_ATTR_SIZE)) {
    server.callers.ActForServer();
    const int fd = TRY(volume.Call(request::OpenById{FileId{id}, O_WRONLY}));
    const VolumeFd file(volume, fd);
    TRY(volume.Call(request::Resize{file.get(), wanted->st_size}));
    server.nodes.With(id, [&](Nodes::Node& node) {
      node.known_size = std::min<uint64_t>(node.known_size, wanted->st_size);
    });
  }
  const std::array<timespec, 2> times = {
      TimeToSet(fields, FUSE_SET_ATTR_ATIME, FUSE_SET_ATTR_ATIME_NOW, wanted->st_atim),
      TimeToSet(fields, FUSE_SET_ATTR_MTIME, FUSE_SET_ATTR_MTIME_NOW, wanted->st_mtim)};
  TRY(volume.Call(request::SetTimes{NodeOf(id), &times}));
  return GetAttributes(server, request, id, nullptr);
}

// With no room, the request asks only how many bytes there are.
Status ReplyBytes(fuse_req_t request, OutBuffer buffer, uint64_t bytes) {
  if (buffer.size == 0) {
    fuse_reply_xattr(request, bytes);
  } else {
    fuse_reply_buf(request, static_cast<char*>(buffer.data), bytes);
  }
  return {};
}

Status GetXattr(Server& server, fuse_req_t request, fuse_ino_t id, const char* name, size_t room) {
  if (IsAclName(name)) server.nodes.With(id, [](Nodes::Node& node) { node.has_acl = true; });
  const OutBuffer value = Server::Buffer(room);
  return ReplyBytes(request, value,
                    TRY(server.volume.Call(request::GetXattr{NodeOf(id), name, value})));
}

Status ListXattrs(Server& server, fuse_req_t request, fuse_ino_t id, size_t room) {
  const OutBuffer names = Server::Buffer(room);
  return ReplyBytes(request, names,
                    TRY(server.volume.Call(request::ListXattrs{NodeOf(id), names})));
}

// The kernel says whether a new ACL takes the set-group-id bit only in a form of the request that
// libfuse does not ask for.
Status DropSetgidForAcl(Server& server, fuse_req_t request, fuse_ino_t id,
                        const struct stat& status) {
  const fuse_ctx& caller = *fuse_req_ctx(request);
  if ((status.st_mode & S_ISGID) == 0 || caller.uid == 0 || caller.gid == status.st_gid) return {};
  std::vector<gid_t> groups(NGROUPS_MAX);
  groups.resize(
      std::clamp(fuse_req_getgroups(request, NGROUPS_MAX, groups.data()), 0, NGROUPS_MAX));
  if (std::ranges::find(groups, status.st_gid) != groups.end()) return {};
  return server.volume.Call(request::Chmod{NodeOf(id), status.st_mode & ~S_ISGID});
}

Status SetXattr(Server& server, fuse_req_t request, fuse_ino_t id, const char* name,
                const char* value, size_t bytes, int flags) {
  const request::SetXattr change{NodeOf(id), name, {value, bytes}, flags};
  if (name != kAccessAclName) return Reply(request, server.volume.Call(change));
  struct stat before = {};
  struct stat after = {};
  TRY(server.volume.Call(request::Stat{NodeOf(id), &before}));
  if (!server.callers.confined()) TRY(DropSetgidForAcl(server, request, id, before));
  TRY(server.volume.Call(change));
  if (!server.volume.Call(request::Stat{NodeOf(id), &after}).ok() ||
      after.st_mode == before.st_mode)
    return Reply(request, {});
  server.callers.ActForServer();
  server.modes.ReplyOnceSeen(request, id, after.st_mode);
  return {};
}

Status RemoveXattr(Server& server, fuse_req_t request, fuse_ino_t id, const char* name) {
  return Reply(request, server.volume.Call(request::RemoveXattr{NodeOf(id), name}));
}

Status Measure(Server& server, fuse_req_t request, fuse_ino_t /*id*/) {
  server.workers.AwaitCloses();
  struct statvfs figures = {};
  TRY(server.volume.Call(request::StatVolume{NodeOf(FUSE_ROOT_ID), &figures}));
  fuse_reply_statfs(request, &figures);
  return {};
}

}  // namespace

void AddAttributeRequests(fuse_lowlevel_ops& operations) {
  operations.getattr = Serve<GetAttributes>;
  operations.setattr = Serve<SetAttributes, Rights::kOwners>;
  operations.getxattr = Serve<GetXattr>;
  // The kernel does not hide the trusted names from ordinary users.
  operations.listxattr = Serve<ListXattrs, Rights::kCallers>;
  operations.setxattr = Serve<SetXattr, Rights::kOwners>;
  operations.removexattr = Serve<RemoveXattr, Rights::kOwners>;
  operations.statfs = Serve<Measure>;
}

}  // namespace mssdfs::fuse
