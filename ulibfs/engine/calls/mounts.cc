// What requests do for the volume's FUSE mounts, and what their servers ask of the engine.
#include "ulibfs/engine/engine.h"

namespace mssdfs {
namespace {

MountEvent::Node EventNodeOf(const Node& node) {
  if (!node.exists()) return {};
  return {IdOf(node), node.inode.cold.mode};
}

MountEvent::Name EventNameOf(const Place& place) {
  MountEvent::Name name{IdOf(place.parent), {}};
  place.name.copy(name.text.data(), kMaxNameBytes);
  return name;
}

}  // namespace

Status Engine::CheckClaim(const Handle& handle, CacheClaim::Level level,
                          FunctionRef<void()> grant) {
  const bool writable = level == CacheClaim::Level::kWrite;
  // Under the file's lock no mapping begins, and every earlier write has ended.
  const auto claim = [&](const File& file) -> Status {
    if (mounts_.Conflicts(handle.inode, writable)) return kCachedElsewhere;
    TRY(regions_.ForEach(file, kWholeFile, [&](Region& region, Interval /*part*/) {
      return writable || region.writable ? kCachedElsewhere : Status();
    }));
    grant();
    return {};
  };
  const Status claimed = files_.WithFile(handle.inode, claim);
  if (claimed.code() != kCachedElsewhere.code) return claimed;
  if (mounts_.Conflicts(handle.inode, writable)) mounts_.CatchUp();
  ReapBriefly();
  return files_.WithFile(handle.inode, claim);
}

Status Engine::ClaimCache(int fd, CacheClaim::Level level) {
  const Handle handle = TRY(descriptors_.Find(fd));
  return CheckClaim(handle, level, [&] {
    open_files_.SetClaim(handle.id, {level, static_cast<uint16_t>(Raw(clients_.self()))});
  });
}

bool Engine::CannotClaimCache(int fd, CacheClaim::Level level) {
  const Result<Handle> handle = descriptors_.Find(fd);
  if (!handle.ok() || (!regions_.MayHave(handle->inode) && !mounts_.MayBeClaimed(handle->inode)))
    return false;
  return !CheckClaim(*handle, level, [] {}).ok();
}

bool Engine::IsOnlyClient() {
  if (!clients_.IsAlone()) ReapBriefly();
  return clients_.IsAlone();
}

Result<FileId> Engine::IdOfInode(InodeNumber inode) {
  Node node;
  TRY(LoadNode(storage_, inode, node));
  return IdOf(node);
}

Status Engine::SaveStores(InodeNumber inode, Interval bytes) {
  TRY(mounts_.SaveStores(inode, bytes));
  return pager_.SaveStores(inode, bytes);
}

Status Engine::CheckNotRunning(InodeNumber inode) {
  if (!mounts_.HasClaim(inode, CacheClaim::Level::kRun)) return {};
  mounts_.CatchUp();
  ReapBriefly();
  return mounts_.HasClaim(inode, CacheClaim::Level::kRun) ? Error{ETXTBSY} : Status();
}

Status Engine::ChangeData(InodeNumber inode, Interval bytes, FunctionRef<Status()> change) {
  {
    const Mounts::Change changing(mounts_, inode, bytes);
    TRY(change());
  }
  Announce(MountEvent::Kind::kModify, inode);
  return {};
}

void Engine::AnnounceToWatchers(MountEvent::Kind kind, InodeNumber inode) {
  if (!mounts_.MayBeWatched(inode)) return;
  if (Node node; LoadNode(storage_, inode, node).ok()) mounts_.Announce({kind, EventNodeOf(node)});
}

void Engine::AnnounceCreation(const Place& place, InodeNumber inode) {
  if (Node node; LoadNode(storage_, inode, node).ok())
    mounts_.Announce({MountEvent::Kind::kCreate, EventNodeOf(node), EventNameOf(place)});
}

// It walks the paths for itself, so that a change pays nothing while nobody watches.
Status Engine::ChangeWatchedNames(const NameChange& what, FunctionRef<Status()> change) {
  const auto look = [&](const Target& target, MountEvent::Name& name, MountEvent::Node& node) {
    Ignore(Run([&]() -> Status {
      PathWalk walk(storage_, identity_.effective());
      TRY(walk.ToParent(TargetPath(*this, target)));
      if (!walk.place().is_name()) return {};
      TRY(walk.Last());
      name = EventNameOf(walk.place());
      node = EventNodeOf(walk.node());
      return {};
    }));
  };
  MountEvent event{.kind = what.kind, .rename_flags = what.rename_flags};
  if (what.kind != MountEvent::Kind::kCreate) look(what.name, event.name, event.file);
  if (what.new_name != nullptr) look(*what.new_name, event.new_name, event.replaced);
  TRY(change());
  if (what.kind == MountEvent::Kind::kCreate) look(what.name, event.name, event.file);
  if (event.file.id != FileId{} && event.file.id != event.replaced.id) mounts_.Announce(event);
  return {};
}

}  // namespace mssdfs
