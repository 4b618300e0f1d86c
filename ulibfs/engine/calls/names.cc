// Requests that make, remove and read names.
#include "ulibfs/engine/engine.h"
#include "ulibfs/names/symlink.h"

namespace mssdfs {

// Runs change(names) in a transaction, and then deletes what it orphaned.
template <typename Change>
Status Engine::CommitNames(const Change& change) {
  const InodeNumber orphan = TRY(reclaimer_.RetryWhenFull([&] {
    return storage_.Transact([&](Transaction& transaction) -> Result<InodeNumber> {
      NameChanges names = Names(transaction);
      TRY(change(names));
      return names.orphan();
    });
  }));
  if (orphan == InodeNumber::kNone) return {};
  if (open_files_.InUse(orphan)) {
    // Whoever closes it last finds it marked.
    mounts_.ExpectCloses();
    return {};
  }
  const Status settled = reclaimer_.Settle(orphan);
  if (settled.code() != EIO || storage_.memory().persistence().Health().code() == EIO)
    return settled;
  // The name has gone. What could not be brought back from flash is freed when it can be.
  reclaimer_.PutOffSettling();
  return {};
}

template <typename Change>
Status Engine::ChangeNames(const NameChange& what, const Change& change) {
  const auto commit = [&] { return CommitNames(change); };
  return mounts_.Any(Mounts::kWatches) ? ChangeWatchedNames(what, commit) : commit();
}

Status Engine::Do(const request::Mkdir& request) {
  return ChangeNames({MountEvent::Kind::kCreate, request.name}, [&](NameChanges& names) -> Status {
    return names.MakeDirectory(TargetPath(*this, request.name), request.mode);
  });
}

Status Engine::Do(const request::Mknod& request) {
  return ChangeNames({MountEvent::Kind::kCreate, request.name}, [&](NameChanges& names) -> Status {
    return names.MakeNode(TargetPath(*this, request.name), request.mode, request.device);
  });
}

Status Engine::Do(const request::Symlink& request) {
  const auto contents = request.contents == nullptr ? std::string_view() : request.contents;
  return ChangeNames({MountEvent::Kind::kCreate, request.name}, [&](NameChanges& names) -> Status {
    return names.MakeSymlink(contents, TargetPath(*this, request.name));
  });
}

Status Engine::Do(const request::Link& request) {
  TRY(CheckFlags(request.from.flags, AT_SYMLINK_FOLLOW | AT_EMPTY_PATH));
  Target from = request.from;
  if ((from.flags & AT_SYMLINK_FOLLOW) == 0) from.flags |= AT_SYMLINK_NOFOLLOW;
  return ChangeNames({MountEvent::Kind::kCreate, request.to}, [&](NameChanges& names) -> Status {
    const Node source = TRY(Resolve(from, identity_.effective()));
    return names.Link(source, TargetPath(*this, request.to));
  });
}

Status Engine::Do(const request::Unlink& request) {
  TRY(CheckFlags(request.name.flags, AT_REMOVEDIR));
  return ChangeNames({MountEvent::Kind::kDelete, request.name}, [&](NameChanges& names) -> Status {
    const TargetPath path(*this, request.name);
    return request.name.flags == AT_REMOVEDIR ? names.RemoveDirectory(path) : names.Unlink(path);
  });
}

Status Engine::Do(const request::Rename& request) {
  return ChangeNames({MountEvent::Kind::kRename, request.from, &request.to, request.flags},
                     [&](NameChanges& names) -> Status {
                       const TargetPath from(*this, request.from);
                       return names.Rename(from, TargetPath(*this, request.to), request.flags);
                     });
}

Result<uint64_t> Engine::Do(const request::ReadLink& request) {
  if (request.contents.size == 0) return Error{EINVAL, "the buffer has no room"};
  if (request.link.path == nullptr) return Error{EFAULT};
  Target link = request.link;
  link.flags = kLookupFlags;
  const Node node = TRY(Resolve(link));
  if (!S_ISLNK(node.inode.cold.mode))
    return *link.path == '\0' ? Error{ENOENT} : Error{EINVAL, "not a symbolic link"};
  const std::string contents = TRY(ReadNode(
      storage_, node, [&](const Node& now) { return LoadLinkTarget(storage_, now.inode.hot); }));
  if (request.contents.data == nullptr) return kNullBuffer;
  return contents.copy(static_cast<char*>(request.contents.data), request.contents.size);
}

}  // namespace mssdfs
