// From a Target to its inode, and back from an inode to a path.
#include <string>
#include <vector>

#include "ulibfs/engine/engine.h"
#include "ulibfs/names/attributes.h"
#include "ulibfs/names/path_search.h"
#include "ulibfs/names/symlink.h"

namespace mssdfs {
namespace {

PathWalk::Follow FollowOf(const Target& target) {
  return (target.flags & AT_SYMLINK_NOFOLLOW) == 0 ? PathWalk::Follow::kYes : PathWalk::Follow::kNo;
}

Result<uint64_t> CopyPathOut(std::string_view text, OutBuffer out) {
  if (out.data == nullptr) return kNullBuffer;
  if (text.size() >= out.size) return Error{ENAMETOOLONG};
  *std::ranges::copy(text, static_cast<char*>(out.data)).out = '\0';
  return text.size() + 1;
}

}  // namespace

Status Engine::FindById(FileId id, Node& node) {
  constexpr Error kGone{ESTALE, "the file has been deleted"};
  node.number = InodeNumber{static_cast<uint32_t>(id)};
  const auto load = [&](uint64_t version) -> Status {
    if (!TRY(storage_.inodes().InUse(node.number))) return kGone;
    node.version = version;
    return storage_.inodes().Load(node.number, node.inode);
  };
  TRY(storage_.Reading(node.number, load, ReadScope::kInodeAlone));
  // With no name and no user, its deletion may have begun.
  const bool dying = node.inode.cold.links == 0 && !open_files_.InUse(node.number);
  return IdOf(node) != id || dying ? kGone : Status();
}

// A bad descriptor is left for the walk to report, since an absolute path does not need one.
Status Engine::FindBase(const Target& target, Node& base) {
  if (target.kind == Target::Kind::kInode) return FindById(target.id, base);
  if (target.path != nullptr && target.path[0] == '/') return {};
  if (target.kind == Target::Kind::kPath && target.fd == AT_FDCWD)
    return LoadNode(storage_, InodeNumber::kRoot, base);
  const Result<Handle> handle = descriptors_.FindAny(target.fd);
  if (!handle.ok()) return {};
  const Status loaded = LoadNode(storage_, handle->inode, base);
  // Once closed, it may have been deleted.
  TRY(descriptors_.CheckStillOpen(*handle));
  return loaded;
}

Result<Node> Engine::Resolve(const Target& target, const Credentials& caller) {
  PathWalk walk(storage_, caller);
  if ((target.flags & AT_EMPTY_PATH) != 0 && (target.path == nullptr || target.path[0] == '\0')) {
    TRY(FindBase(target, walk.node()));
    if (!walk.node().exists()) return Error{EBADF};
  } else {
    TRY(walk.ToEnd(TargetPath(*this, target), FollowOf(target)));
  }
  return walk.node();
}

Result<Node> Engine::Find(const Target& target) {
  TRY(CheckFlags(target.flags, kLookupFlags));
  if (target.kind == Target::Kind::kOpenFile) TRY(descriptors_.Find(target.fd));
  return Resolve(target, identity_.effective());
}

Status Engine::ChangeNode(const Target& target,
                          FunctionRef<Status(Transaction&, const Node&)> stage) {
  Node node = TRY(Find(target));
  TRY(CheckWritable());
  TRY(storage_.Transact([&](Transaction& transaction) -> Status {
    TRY(LockNode(storage_, transaction, node));
    TRY(stage(transaction, node));
    return transaction.Commit();
  }));
  Announce(MountEvent::Kind::kAttributes, node.number);
  return {};
}

Status Engine::Do(const request::Identify& request) {
  const Node node = TRY(Resolve(request.file));
  if (request.id == nullptr) return kNullBuffer;
  *request.id = IdOf(node);
  if (request.status != nullptr) *request.status = StatOf(storage_, node);
  return {};
}

Result<uint64_t> Engine::Do(const request::PathBeyond& request) {
  if (request.links_followed == nullptr) return kNullBuffer;
  PathWalk walk(storage_, identity_.effective());
  const Status end = walk.ToEnd(TargetPath(*this, request.file), FollowOf(request.file));
  if (end.code() == kStartOver.code) return kStartOver;
  *request.links_followed = walk.links_followed();
  return CopyPathOut(end.code() == EREMOTE ? walk.way_out() : "", request.rest);
}

Result<uint64_t> Engine::Do(const request::PathOf& request) {
  const Handle handle = TRY(descriptors_.FindAny(request.file));
  const Result<std::string> path =
      SearchForPath(storage_, identity_.effective(), handle.inode, handle.file->found_in);
  TRY(descriptors_.CheckStillOpen(handle));
  return CopyPathOut(TRY(path), request.path);
}

}  // namespace mssdfs
