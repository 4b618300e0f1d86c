// Finding, making and removing names.
#include <climits>
#include <span>

#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

Status ReplyEntry(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name) {
  const NameCache::Grant grant(server.names);
  fuse_entry_param entry = TRY(server.Enter(grant, NameIn(parent, name, AT_SYMLINK_NOFOLLOW)));
  entry.entry_timeout = grant.Name(parent, name, entry.attr.st_mode);
  server.Confirm(entry, fuse_reply_entry(request, &entry));
  return {};
}

Status LookUpOffer(Server& server, fuse_req_t request, const Token& token) {
  const NameCache::Grant grant(server.names);
  const int fd = TRY(server.volume.Call(request::Accept{token}));
  const VolumeFd file(server.volume, fd);
  fuse_entry_param entry = TRY(server.Enter(grant, Target::OpenFile(file.get())));
  const int flags = *server.volume.Call(request::GetStatusFlags{file.get()});
  // A second name would take a directory from its place in the kernel's tree.
  if (S_ISDIR(entry.attr.st_mode) && entry.attr.st_nlink != 0) {
    server.nodes.Forget(entry.ino, 1);
    return Error{EISDIR};
  }
  if ((flags & O_PATH) == 0) server.offers.Begin(fuse_req_ctx(request)->pid, entry.ino);
  server.Confirm(entry, fuse_reply_entry(request, &entry));
  return {};
}

Status Lookup(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name) {
  if (const auto token = parent == FUSE_ROOT_ID ? mount_link::OfferNamed(name) : std::nullopt;
      token && LookUpOffer(server, request, *token).ok()) {
    return {};
  }
  const NameCache::Grant grant(server.names);
  const Status found = ReplyEntry(server, request, parent, name);
  if (found.code() != ENOENT || !grant.valid()) return found;
  fuse_entry_param absent = {};
  absent.entry_timeout = grant.Name(parent, name, 0);
  fuse_reply_entry(request, &absent);
  return {};
}

Status ForgetMany(Server& server, fuse_req_t request, size_t count, fuse_forget_data* list) {
  for (const fuse_forget_data& node : std::span(list, count))
    server.nodes.Forget(node.ino, node.nlookup);
  fuse_reply_none(request);
  return {};
}

Status Forget(Server& server, fuse_req_t request, fuse_ino_t id, uint64_t lookups) {
  fuse_forget_data node = {id, lookups};
  return ForgetMany(server, request, 1, &node);
}

Status MakeNode(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name,
                mode_t mode, dev_t device) {
  TRY(server.volume.Call(request::Mknod{NameIn(parent, name), mode, device}));
  return ReplyEntry(server, request, parent, name);
}

Status MakeDirectory(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name,
                     mode_t mode) {
  TRY(server.volume.Call(request::Mkdir{NameIn(parent, name), mode}));
  return ReplyEntry(server, request, parent, name);
}

Status MakeSymlink(Server& server, fuse_req_t request, const char* contents, fuse_ino_t parent,
                   const char* name) {
  TRY(server.volume.Call(request::Symlink{NameIn(parent, name), contents}));
  return ReplyEntry(server, request, parent, name);
}

Status Link(Server& server, fuse_req_t request, fuse_ino_t id, fuse_ino_t parent,
            const char* name) {
  TRY(server.volume.Call(request::Link{NodeOf(id), NameIn(parent, name)}));
  return ReplyEntry(server, request, parent, name);
}

Status ReadLink(Server& server, fuse_req_t request, fuse_ino_t id) {
  auto* const contents = static_cast<char*>(Server::Buffer(PATH_MAX + 1).data);
  const uint64_t bytes =
      TRY(server.volume.Call(request::ReadLink{NodeOf(id), {contents, PATH_MAX}}));
  contents[bytes] = '\0';
  fuse_reply_readlink(request, contents);
  return {};
}

// Makes a change that may take `name` from its file.
template <typename Change>
Status TakeName(Server& server, const Target& name, const Change& change) {
  const Result<int> fd = server.volume.Call(request::Open{name, O_PATH | O_NOFOLLOW, 0});
  VolumeFd victim(server.volume, fd.ok() ? *fd : -1);
  TRY(server.volume.Call(change));
  if (fd.ok()) server.nodes.KeepIfNameless(std::move(victim));
  return {};
}

template <int kFlags>
Status Remove(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name) {
  TRY(TakeName(server, NameIn(parent, name), request::Unlink{NameIn(parent, name, kFlags)}));
  server.names.Removed(parent, name);
  return Reply(request, {});
}

Status Rename(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name,
              fuse_ino_t new_parent, const char* new_name, unsigned flags) {
  const Target to = NameIn(new_parent, new_name);
  const NameCache::Grant grant(server.names);
  TRY(TakeName(server, to, request::Rename{NameIn(parent, name), to, flags}));
  server.names.Renamed(parent, name, new_parent, new_name);
  return Reply(request, {});
}

}  // namespace

void AddNameRequests(fuse_lowlevel_ops& operations) {
  operations.lookup = Serve<Lookup>;
  operations.forget = Serve<Forget>;
  operations.forget_multi = Serve<ForgetMany>;
  operations.mknod = Serve<MakeNode>;
  operations.mkdir = Serve<MakeDirectory>;
  operations.symlink = Serve<MakeSymlink>;
  operations.link = Serve<Link>;
  operations.readlink = Serve<ReadLink>;
  operations.unlink = Serve<Remove<0>, Rights::kOwners>;
  operations.rmdir = Serve<Remove<AT_REMOVEDIR>, Rights::kOwners>;
  operations.rename = Serve<Rename, Rights::kOwners>;
}

}  // namespace mssdfs::fuse
