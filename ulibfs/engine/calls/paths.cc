// From a Target to its inode, and back from an inode to a path.
#include <string>
#include <vector>

#include "ulibfs/engine/engine.h"
#include "ulibfs/names/attributes.h"
#include "ulibfs/names/path_search.h"
#include "ulibfs/names/symlink.h"

namespace mssdfs {
namespace {

FileId IdOf(const Node& node) {
  if (node.number == InodeNumber::kRoot) return FileId::kRoot;
  return FileId{uint64_t{node.inode.cold.generation} << 32 | Raw(node.number)};
}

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

[[gnu::noinline]] Result<Node> Engine::FindById(FileId id) {
  constexpr Error kGone{ESTALE, "the file has been deleted"};
  const InodeNumber number{static_cast<uint32_t>(id)};
  const auto load = [&](uint64_t version) -> Result<Node> {
    if (!TRY(storage_.inodes().InUse(number))) return kGone;
    return Node{number, 0, version, TRY(storage_.inodes().Load(number))};
  };
  const Node node = TRY(storage_.Reading(number, load, ReadScope::kInodeAlone));
  // With no name and no user, its deletion may have begun.
  if (IdOf(node) != id || (node.inode.cold.links == 0 && !open_files_.InUse(number))) return kGone;
  return node;
}

// A bad descriptor is left for the walk to report, since an absolute path does not need one.
Result<Path> Engine::PathOf(const Target& target) {
  const std::string_view text = target.path == nullptr ? std::string_view() : target.path;
  if (target.kind == Target::Kind::kInode) return Path{TRY(FindById(target.id)), text};
  if (text.starts_with('/')) return Path{{}, text};
  if (target.kind == Target::Kind::kPath && target.fd == AT_FDCWD)
    return Path{TRY(LoadNode(storage_, InodeNumber::kRoot)), text};
  const Result<Handle> handle = descriptors_.FindAny(target.fd);
  if (!handle.ok()) return Path{{}, text};
  const Result<Node> base = LoadNode(storage_, handle->inode);
  // Once closed, it may have been deleted.
  TRY(descriptors_.CheckStillOpen(*handle));
  return Path{TRY(base), text};
}

[[gnu::flatten]] Result<Node> Engine::Resolve(const Target& target, const Credentials& caller) {
  const Path start = TRY(PathOf(target));
  if ((target.flags & AT_EMPTY_PATH) != 0 && start.text.empty())
    return start.base.exists() ? Result<Node>(start.base) : Error{EBADF};
  return PathWalk(storage_, caller).ToEnd(start, FollowOf(target));
}

Result<Node> Engine::Find(const Target& target) {
  TRY(CheckFlags(target.flags, kLookupFlags));
  if (target.kind == Target::Kind::kOpenFile) TRY(descriptors_.Find(target.fd));
  return Resolve(target, identity_.effective());
}

Status Engine::ChangeNode(const Target& target,
                          FunctionRef<Status(Transaction&, const Node&)> stage) {
  Node node = TRY(Find(target));
  return storage_.Transact([&](Transaction& transaction) -> Status {
    TRY(LockNode(storage_, transaction, node));
    TRY(stage(transaction, node));
    return transaction.Commit();
  });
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
  const Result<Node> end = walk.ToEnd(TRY(PathOf(request.file)), FollowOf(request.file));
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
