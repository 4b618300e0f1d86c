#include "tools/mount/server.h"

#include <vector>

#include "tools/mount/cache/claimed_pages.h"
#include "tools/mount/cache/served_pages.h"

namespace mssdfs::fuse {
namespace {

// Where direct files can be mapped, mmap cannot be refused. That is worth it for a service, which
// gives its lease at a fault, and in strict mode, where a write must arrive in one piece.
NewerProtocol::Files ChooseFiles(Volume& volume, const Callers& callers, bool page_cache) {
  const bool direct = !page_cache && (callers.engine() == nullptr || Engine::Of(&volume).strict());
  return direct ? NewerProtocol::Files::kDirectIfPossible : NewerProtocol::Files::kCached;
}

std::unique_ptr<Pages> MakePages(Server& server) {
  if (server.callers.engine() == nullptr)
    return std::make_unique<ServedPages>(server.volume, server.protocol);
  return std::make_unique<ClaimedPages>(
      ClaimedPages::Parts{server.callers, server.nodes, server.names, server.protocol,
                          [&server] { server.workers.CatchUp(); }});
}

}  // namespace

Server::Server(Volume& mounted, Options options)
    : volume(mounted),
      callers(mounted, options.confined),
      protocol(ChooseFiles(mounted, callers, options.page_cache)),
      pages(MakePages(*this)) {}

OutBuffer Server::Buffer(size_t bytes) {
  thread_local std::vector<char> buffer;
  if (buffer.size() < bytes) buffer.resize(bytes);
  return {buffer.data(), bytes};
}

Result<fuse_entry_param> Server::Enter(const NameCache::Grant& grant, const Target& file) {
  fuse_entry_param entry = {};
  FileId id{};
  TRY(volume.Call(request::Identify{file, &id, &entry.attr}));
  entry.ino = static_cast<fuse_ino_t>(id);
  nodes.Remember(entry.ino);
  callers.Disguise(id, entry.attr);
  // The kernel drops an ACL when it asks for the attributes, but not when a lookup brings them.
  bool has_acl = false;
  nodes.With(entry.ino, [&](Nodes::Node& node) { has_acl = node.has_acl; });
  if (!has_acl) entry.attr_timeout = grant.Attributes(entry.ino);
  return entry;
}

OpenNode& Server::Open(fuse_req_t request, fuse_ino_t id, VolumeFd fd, fuse_file_info& file) {
  offers.End(fuse_req_ctx(request)->pid);
  auto* const node = new OpenNode{id, file.flags, std::move(fd)};
  file.fh = reinterpret_cast<uint64_t>(node);
  const std::lock_guard lock(mutex);
  return *open_nodes.emplace(node, node).first->second;
}

Status Server::Close(const fuse_file_info& file) {
  OpenNode& node = OpenNode::Of(&file);
  node.appender = {};
  node.uncached = {};
  const Status closed = volume.Call(request::Close{node.fd.Release()});
  const std::lock_guard lock(mutex);
  open_nodes.erase(&node);
  return closed;
}

void Server::Show(fuse_req_t request, fuse_ino_t id, struct stat& status) {
  callers.Disguise(FileId{id}, status);
  offers.Admit(*fuse_req_ctx(request), id, status);
}

}  // namespace mssdfs::fuse
