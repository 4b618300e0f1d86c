#include "tools/mount/watch/echo_script.h"

#include <sys/uio.h>

#include <array>

namespace mssdfs::fuse {
namespace {

// Every other handle is the address of an OpenNode.
constexpr uint64_t kEchoHandle = 1;

}  // namespace

void EchoScript::Begin(const Echo& echo) {
  const std::lock_guard lock(mutex_);
  echo_ = echo;
  looked_up_ = false;
}

bool EchoScript::ClosesEcho(const fuse_in_header& request) {
  return request.opcode == FUSE_RELEASE &&
         reinterpret_cast<const fuse_release_in*>(&request + 1)->fh == kEchoHandle;
}

void EchoScript::Answer(const fuse_in_header& request) {
  callers_.ActForServer();
  const std::lock_guard lock(mutex_);
  if (const Status status = Respond(request); !status.ok()) Send(request, status.code());
}

Status EchoScript::Respond(const fuse_in_header& request) {
  switch (request.opcode) {
    case FUSE_LOOKUP:
      return LookUp(request);
    case FUSE_GETATTR:
    case FUSE_SETATTR: {
      const std::optional<MountEvent::Node> node = NodeWithId(FileId{request.nodeid});
      if (!node) return Error{ENOENT};
      fuse_attr_out reply = {};
      reply.attr = AttributesOf(*node);
      Send(request, 0, {&reply, sizeof(reply)});
      return {};
    }
    case FUSE_MKNOD:
    case FUSE_MKDIR:
      SendEntry(request, echo_.made);
      return {};
    case FUSE_OPEN: {
      fuse_open_out reply = {};
      reply.fh = kEchoHandle;
      reply.open_flags = FOPEN_KEEP_CACHE;
      Send(request, 0, {&reply, sizeof(reply)});
      return {};
    }
    case FUSE_UNLINK:
    case FUSE_RMDIR:
    case FUSE_RENAME:
    case FUSE_RENAME2:
      // A name that the kernel had cached is a newer file's, which must stay where it is.
      if (!looked_up_) return Error{ENOENT};
      [[fallthrough]];
    case FUSE_FLUSH:
    case FUSE_RELEASE:
      Send(request, 0);
      return {};
    case FUSE_GETXATTR:
      return SendAcl(request);
    default:
      // After ENOSYS the kernel would never make such a request again.
      return Error{EIO};
  }
}

Status EchoScript::LookUp(const fuse_in_header& request) {
  const std::string_view name = reinterpret_cast<const char*>(&request + 1);
  for (const Echo::Route* route : {&echo_.route, &echo_.new_route}) {
    for (const Echo::Step& step : *route) {
      if (step.directory != FileId{request.nodeid} || step.name != name) continue;
      if (step.node.id == FileId{}) return Error{ENOENT};
      if (&step == &echo_.route.back()) looked_up_ = true;
      SendEntry(request, step.node);
      return {};
    }
  }
  return Error{ENOENT};
}

// The kernel keeps the answer for every caller, so it has to be true.
Status EchoScript::SendAcl(const fuse_in_header& request) {
  const auto* const asked = reinterpret_cast<const fuse_getxattr_in*>(&request + 1);
  const auto* const name = reinterpret_cast<const char*>(asked + 1);
  const FileId id{request.nodeid};
  if (!IsAclName(name) || IsPhantom(id)) return Error{ENODATA};
  nodes_.With(request.nodeid, [](Nodes::Node& node) { node.has_acl = true; });
  std::array<char, kPageBytes> value;
  const Result<uint64_t> bytes = callers_.engine()->Call(
      request::GetXattr{Target::Inode(id), name, {value.data(), value.size()}});
  if (!bytes.ok() || *bytes > asked->size) return Error{ENODATA};
  Send(request, 0, {value.data(), *bytes});
  return {};
}

void EchoScript::SendEntry(const fuse_in_header& request, MountEvent::Node node) {
  fuse_entry_out reply = {};
  reply.nodeid = static_cast<uint64_t>(node.id);
  reply.attr = AttributesOf(node);
  nodes_.Remember(reply.nodeid);
  if (!Send(request, 0, {&reply, sizeof(reply)})) nodes_.Forget(reply.nodeid, 1);
}

std::optional<MountEvent::Node> EchoScript::NodeWithId(FileId id) const {
  if (id == FileId::kRoot) return MountEvent::Node{id, S_IFDIR};
  for (const Echo::Route* route : {&echo_.route, &echo_.new_route}) {
    for (const Echo::Step& step : *route) {
      if (step.node.id == id) return step.node;
    }
  }
  return std::nullopt;
}

bool EchoScript::LosesName(FileId id) const {
  if (echo_.kind == MountEvent::Kind::kDelete) return echo_.route.back().node.id == id;
  return echo_.kind == MountEvent::Kind::kRename && !echo_.exchange &&
         echo_.new_route.back().node.id == id;
}

// They are true for a file that still exists, since the kernel cuts its pages to the size.
fuse_attr EchoScript::AttributesOf(MountEvent::Node node) const {
  struct stat status = {};
  if (IsPhantom(node.id) ||
      !callers_.engine()->Call(request::Stat{Target::Inode(node.id), &status}).ok()) {
    status = {};
    status.st_ino = Raw(NumberOf(node.id));
    status.st_mode = (node.mode & S_IFMT) | S_IRWXU;
    status.st_uid = geteuid();
    status.st_gid = getegid();
  }
  callers_.Disguise(node.id, status);
  if (echo_.permissive) {
    status.st_uid = geteuid();
    status.st_mode |= S_IRWXU;
  }
  // The kernel reports a file's own deletion when its count of links falls to 0.
  if (LosesName(node.id) || status.st_nlink == 0) status.st_nlink++;

  fuse_attr attributes = {};
  attributes.ino = status.st_ino;
  attributes.size = status.st_size;
  attributes.blocks = status.st_blocks;
  attributes.atime = status.st_atim.tv_sec;
  attributes.mtime = status.st_mtim.tv_sec;
  attributes.ctime = status.st_ctim.tv_sec;
  attributes.atimensec = status.st_atim.tv_nsec;
  attributes.mtimensec = status.st_mtim.tv_nsec;
  attributes.ctimensec = status.st_ctim.tv_nsec;
  attributes.mode = status.st_mode;
  attributes.nlink = status.st_nlink;
  attributes.uid = status.st_uid;
  attributes.gid = status.st_gid;
  attributes.rdev = status.st_rdev;
  attributes.blksize = status.st_blksize;
  return attributes;
}

bool EchoScript::Send(const fuse_in_header& request, int error, InBuffer body) const {
  fuse_out_header header = {static_cast<uint32_t>(sizeof(header) + body.size), -error,
                            request.unique};
  const std::array<iovec, 2> parts = {
      {{&header, sizeof(header)}, {const_cast<void*>(body.data), body.size}}};
  return writev(device_, parts.data(), parts.size()) >= 0;
}

}  // namespace mssdfs::fuse
