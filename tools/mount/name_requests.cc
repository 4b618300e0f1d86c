// Finding, making and removing names.
#include <climits>
#include <span>

#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

Status ReplyEntry(Server& server, fuse_req_t request, const Target& file) {
  const fuse_entry_param entry = TRY(EntryOf(server.volume, file));
  if (fuse_reply_entry(request, &entry) == 0) server.nodes.Remember(entry.ino);
  return {};
}

Status Lookup(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name) {
  return ReplyEntry(server, request, NameIn(parent, name, AT_SYMLINK_NOFOLLOW));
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
  return Lookup(server, request, parent, name);
}

Status MakeDirectory(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name,
                     mode_t mode) {
  TRY(server.volume.Call(request::Mkdir{NameIn(parent, name), mode}));
  return Lookup(server, request, parent, name);
}

Status MakeSymlink(Server& server, fuse_req_t request, const char* contents, fuse_ino_t parent,
                   const char* name) {
  TRY(server.volume.Call(request::Symlink{NameIn(parent, name), contents}));
  return Lookup(server, request, parent, name);
}

Status Link(Server& server, fuse_req_t request, fuse_ino_t id, fuse_ino_t parent,
            const char* name) {
  TRY(server.volume.Call(request::Link{NodeOf(id), NameIn(parent, name)}));
  return ReplyEntry(server, request, NodeOf(id));
}

Status ReadLink(Server& server, fuse_req_t request, fuse_ino_t id) {
  auto* const contents = static_cast<char*>(server.Buffer(PATH_MAX + 1).data);
  const uint64_t bytes =
      TRY(server.volume.Call(request::ReadLink{NodeOf(id), {contents, PATH_MAX}}));
  contents[bytes] = '\0';
  fuse_reply_readlink(request, contents);
  return {};
}

// Makes a change that may take `name` from its file.
template <typename Change>
Status TakeName(Server& server, fuse_req_t request, const Target& name, const Change& change) {
  const Result<int> fd = server.volume.Call(request::Open{name, O_PATH | O_NOFOLLOW, 0});
  VolumeFd victim(server.volume, fd.ok() ? *fd : -1);
  TRY(Reply(request, server.volume.Call(change)));
  if (fd.ok()) server.nodes.KeepIfNameless(std::move(victim));
  return {};
}

template <int kFlags>
Status Remove(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name) {
  return TakeName(server, request, NameIn(parent, name),
                  request::Unlink{NameIn(parent, name, kFlags)});
}

Status Rename(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name,
              fuse_ino_t new_parent, const char* new_name, unsigned flags) {
  const Target to = NameIn(new_parent, new_name);
  return TakeName(server, request, to, request::Rename{NameIn(parent, name), to, flags});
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
  operations.unlink = Serve<Remove<0>>;
  operations.rmdir = Serve<Remove<AT_REMOVEDIR>>;
  operations.rename = Serve<Rename>;
}

}  // namespace mssdfs::fuse
