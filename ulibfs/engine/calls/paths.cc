// From a Target to its inode, and back from an inode to a path.
#include <string>
#include <vector>

#include "ulibfs/engine/engine.h"
#include "ulibfs/names/attributes.h"
#include "ulibfs/names/directory.h"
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

// Empty if the directory has no entry for `wanted`. Its subdirectories go to `others`, if given.
Result<std::string> NameIn(const Storage& storage, InodeNumber directory, InodeNumber wanted,
                           std::vector<InodeNumber>* others = nullptr) {
  const Inode inode = TRY(storage.inodes().Load(directory));
  const DirectoryReader reader(storage, inode.hot);
  for (ListedEntry entry = TRY(reader.Next(1)); entry.line != 0;
       entry = TRY(reader.Next(entry.line + 1))) {
    if (entry.inode == wanted) return std::string(entry.name());
    if (others != nullptr && entry.type == DT_DIR) others->push_back(entry.inode);
  }
  return std::string();
}

// Empty for the root.
Result<std::string> PathOfDirectory(const Storage& storage, InodeNumber directory) {
  constexpr size_t kLongest = 16 * kMaxPathBytes;  // damage could make the parents a circle
  std::string path;
  while (directory != InodeNumber::kRoot) {
    const InodeNumber parent = TRY(storage.inodes().Load(directory)).cold.parent;
    path.insert(0, "/" + TRY(NameIn(storage, parent, directory)));
    if (path.size() > kLongest) return Error{ENAMETOOLONG};
    directory = parent;
  }
  return path;
}

// Only a directory knows its parent, so any other file is searched for, from `hint` first.
// The search shows no name in any other directory that the caller could not list.
Result<std::string> SearchForPath(const Storage& storage, const Credentials& caller,
                                  InodeNumber number, InodeNumber hint) {
  const InodeCold cold = TRY(storage.inodes().Load(number)).cold;
  if (cold.links == 0) return Error{ENOENT};
  if (number == InodeNumber::kRoot) return std::string("/");
  if (S_ISDIR(cold.mode)) return PathOfDirectory(storage, number);
  std::vector<InodeNumber> directories = {InodeNumber::kRoot};
  const Result<Inode> hinted = storage.inodes().Load(hint);
  if (hinted.ok() && S_ISDIR(hinted->cold.mode) && hinted->cold.links != 0) {
    directories.push_back(hint);
  }
  while (!directories.empty()) {
    const InodeNumber directory = directories.back();
    directories.pop_back();
    const bool listable =
        caller.Permit(TRY(storage.inodes().Load(directory)).cold, R_OK | X_OK).ok();
    if (!listable && directory != hint) continue;
    const std::string name =
        TRY(NameIn(storage, directory, number, listable ? &directories : nullptr));
    if (!name.empty()) return TRY(PathOfDirectory(storage, directory)) + "/" + name;
  }
  return Error{ENOENT};
}

}  // namespace

[[gnu::noinline]] Result<Node> Engine::FindById(FileId id) {
  constexpr Error kGone{ESTALE, "the file has been deleted"};
  const InodeNumber number{static_cast<uint32_t>(id)};
  if (!TRY(storage_.inodes().InUse(number))) return kGone;
  const Node node{number, 0, TRY(storage_.inodes().Load(number))};
  // With no name and no user, its deletion may have begun.
  if (IdOf(node) != id || (node.inode.cold.links == 0 && !open_files_.InUse(number))) return kGone;
  return node;
}

// A bad descriptor is left for the walk to report, since an absolute path does not need one.
Result<Path> Engine::PathOf(const Target& target) {
  const std::string_view text = target.path == nullptr ? std::string_view() : target.path;
  if (target.kind == Target::Kind::kInode) return Path{TRY(FindById(target.id)).number, text};
  if (target.kind == Target::Kind::kPath && target.fd == AT_FDCWD)
    return Path{InodeNumber::kRoot, text};
  const Result<Handle> handle = descriptors_.FindAny(target.fd);
  return Path{handle.ok() ? handle->inode : InodeNumber::kNone, text};
}

Result<Node> Engine::Resolve(const Target& target, const Credentials& caller) {
  const Path start = TRY(PathOf(target));
  if ((target.flags & AT_EMPTY_PATH) != 0 && start.text.empty()) {
    if (start.base == InodeNumber::kNone) return Error{EBADF};
    return Node{start.base, 0, TRY(storage_.inodes().Load(start.base))};
  }
  return PathWalk(storage_, caller).ToEnd(start, FollowOf(target));
}

Result<Node> Engine::Find(const Target& target) {
  TRY(CheckFlags(target.flags, kLookupFlags));
  if (target.kind == Target::Kind::kOpenFile) TRY(descriptors_.Find(target.fd));
  return Resolve(target, identity_.effective());
}

[[gnu::flatten]] Result<Node> Engine::ResolveConsistently(const Target& target) {
  return storage_.journal().ReadConsistently(
      [&] { return Resolve(target, identity_.effective()); });
}

Status Engine::Do(const request::Identify& request) {
  const Node node = TRY(ResolveConsistently(request.file));
  if (request.id == nullptr) return kNullBuffer;
  *request.id = IdOf(node);
  if (request.status != nullptr) *request.status = StatOf(storage_, node);
  return {};
}

Result<uint64_t> Engine::Do(const request::PathBeyond& request) {
  if (request.links_followed == nullptr) return kNullBuffer;
  return storage_.journal().ReadConsistently([&]() -> Result<uint64_t> {
    PathWalk walk(storage_, identity_.effective());
    const Result<Node> end = walk.ToEnd(TRY(PathOf(request.file)), FollowOf(request.file));
    *request.links_followed = walk.links_followed();
    return CopyPathOut(end.code() == EREMOTE ? walk.way_out() : "", request.rest);
  });
}

Result<uint64_t> Engine::Do(const request::PathOf& request) {
  const Transaction reading = TRY(storage_.journal().Begin());
  const Handle handle = TRY(descriptors_.FindAny(request.file));
  return CopyPathOut(
      TRY(SearchForPath(storage_, identity_.effective(), handle.inode, handle.file->found_in)),
      request.path);
}

}  // namespace mssdfs
