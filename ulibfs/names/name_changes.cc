#include "ulibfs/names/name_changes.h"

#include "ulibfs/base/clock.h"
#include "ulibfs/names/directory.h"
#include "ulibfs/names/symlink.h"
#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {

Inode NameChanges::NewInode(const Node& parent, uint32_t mode) const {
  const InodeCold& directory = parent.inode.cold;
  Inode inode{};
  inode.hot.modified = inode.hot.changed = inode.cold.accessed = inode.cold.born = FileTimeNow();
  inode.cold.links = S_ISDIR(mode) ? 2 : 1;
  inode.cold.uid = caller_.uid;
  inode.cold.gid = caller_.gid;
  if (S_ISDIR(mode)) inode.cold.parent = parent.number;
  if ((directory.mode & S_ISGID) != 0) {
    inode.cold.gid = directory.gid;
    if (S_ISDIR(mode)) {
      mode |= S_ISGID;
    } else if ((mode & S_IXGRP) != 0 && !caller_.MayKeepSetgid(directory.gid)) {
      mode &= ~S_ISGID;
    }
  }
  inode.cold.mode = mode;
  return inode;
}

Result<InodeNumber> NameChanges::AddInode(const Node& parent, Inode inode) {
  uint32_t& mode = inode.cold.mode;
  if (S_ISLNK(mode)) return storage_.inodes().Create(transaction_, inode);
  Acl inherited;
  if (parent.inode.cold.xattrs != RecordNumber::kNone) {
    TRY(ReadNode(storage_, parent, [&](const Node& now) {
      return LoadAcl(storage_, now.inode.cold, kDefaultAclName, inherited);
    }));
  }
  mode &= inherited.empty() ? ~mount_.umask : ~ACCESSPERMS | inherited.Mode();
  const InodeNumber number = TRY(storage_.inodes().Create(transaction_, inode));
  if (inherited.empty()) return number;
  const std::string value = inherited.Value();
  RecordNumber chain = RecordNumber::kNone;
  if (S_ISDIR(mode)) chain = TRY(StoreXattr(storage_, transaction_, kDefaultAclName, value, chain));
  if (!inherited.IsOnlyMode())
    chain = TRY(StoreXattr(storage_, transaction_, kAccessAclName, value, chain));
  TRY(EditCold(transaction_, number))->xattrs = chain;
  return number;
}

Status NameChanges::CreateRoot() {
  Node parent;
  parent.number = InodeNumber::kRoot;
  const Inode root = NewInode(parent, S_IFDIR | 0755);
  MSSDFS_CHECK(TRY(storage_.inodes().Create(transaction_, root)) == InodeNumber::kRoot);
  return transaction_.Commit();
}

Status NameChanges::Lock(Place& place, Node& node) {
  if (TRY(LockNode(storage_, transaction_, place.parent)))
    TRY(LookUp(storage_, place.parent, place.name, node));
  if (node.exists()) TRY(LockNode(storage_, transaction_, node));
  return {};
}

Status NameChanges::MayCreate(const Node& parent) const {
  return Permit(storage_, caller_, parent, W_OK | X_OK);
}

Status NameChanges::MayDelete(const Node& parent, const Node& victim, uint32_t type) const {
  TRY(MayCreate(parent));
  if ((parent.inode.cold.mode & S_ISVTX) != 0 && !caller_.Owns(parent.inode.cold) &&
      !caller_.Owns(victim.inode.cold)) {
    return Error{EPERM, "the directory is sticky, and the entry is another user's"};
  }
  if (victim.is_directory() != S_ISDIR(type)) return Error{S_ISDIR(type) ? ENOTDIR : EISDIR};
  if (victim.inode.cold.links == 0 || victim.number == InodeNumber::kRoot ||
      victim.number == parent.number) {
    return Damaged("a directory entry names an inode that cannot be there");
  }
  return {};
}

Status NameChanges::RequireEmpty(const Node& directory) const {
  const DirectoryHeader header = TRY(DirectoryReader(storage_, directory.inode.hot).Header());
  return header.entries == 0 ? Status() : Error{ENOTEMPTY};
}

Status NameChanges::AddLinks(InodeNumber inode, int change) {
  TRY(EditHot(transaction_, inode))->changed = FileTimeNow();
  if (change == 0) return {};
  InodeCold* cold = TRY(EditCold(transaction_, inode));
  if (change > 0 && cold->links >= kMaxLinks) return Error{EMLINK};
  cold->links += change;
  return {};
}

Result<InodeNumber> NameChanges::Create(const Place& place, uint32_t mode,
                                        std::string_view link_target, uint32_t device) {
  TRY(MayCreate(place.parent));
  // Anyone may make character device 0, which overlay file systems use to hide a name.
  if ((S_ISBLK(mode) || (S_ISCHR(mode) && device != 0)) && !caller_.root()) {
    return Error{EPERM, "only root may make a device node"};
  }
  DirectoryEditor directory(storage_, transaction_, place.parent.number);
  TRY(directory.PrepareInsert(place.name));
  Inode inode = NewInode(place.parent, mode);
  if (S_ISCHR(mode) || S_ISBLK(mode)) inode.cold.device = device;
  const InodeNumber number = TRY(AddInode(place.parent, inode));
  if (S_ISLNK(mode)) TRY(StoreLinkTarget(storage_, transaction_, link_target, number));
  TRY(directory.Insert(place.name, number, mode));
  if (S_ISDIR(mode)) TRY(AddLinks(place.parent.number, 1));
  TRY(transaction_.Commit());
  return number;
}

Result<InodeNumber> NameChanges::CreateFile(Place& place, uint32_t mode) {
  // The place keeps the walk's version, so that a second run looks for the name again too.
  const uint64_t seen = place.parent.version;
  Node taken;
  const Status locked = Lock(place, taken);
  place.parent.version = seen;
  TRY(locked);
  if (taken.exists()) return kStartOver;
  return Create(place, S_IFREG | (mode & 07777), {});
}

Result<InodeNumber> NameChanges::CreateNameless(const Node& directory, uint32_t mode,
                                                Linkable linkable) {
  TRY(MayCreate(directory));
  if (directory.inode.cold.links == 0) return Error{EPERM, "the directory has been removed"};
  Inode inode = NewInode(directory, S_IFREG | (mode & 07777));
  inode.cold.links = 0;
  inode.cold.flags = linkable == Linkable::kYes ? InodeCold::kLinkable : 0;
  const InodeNumber number = TRY(AddInode(directory, inode));
  TRY(storage_.inodes().MarkUnsettled(transaction_, number));
  TRY(transaction_.Commit());
  return number;
}

Status NameChanges::LockNewName(PathWalk& walk, const Path& path, uint32_t type) {
  TRY(walk.ToParent(path));
  if (!walk.place().is_name()) return Error{EEXIST};
  TRY(walk.Last());
  if (walk.node().exists()) return Error{EEXIST};
  if (walk.place().trailing_slash && !S_ISDIR(type)) return Error{ENOENT};
  TRY(mount_.writable);
  TRY(Lock(walk.place(), walk.node()));
  return walk.node().exists() ? Error{EEXIST} : Status();
}

Status NameChanges::MakeDirectory(const Path& path, uint32_t mode) {
  PathWalk walk(storage_, caller_);
  TRY(LockNewName(walk, path, S_IFDIR));
  TRY(Create(walk.place(), S_IFDIR | (mode & 01777), {}));
  return {};
}

Status NameChanges::MakeNode(const Path& path, uint32_t mode, uint64_t device) {
  if (device > UINT32_MAX) return Error{EINVAL, "the device number is out of range"};
  mode &= S_IFMT | 07777;
  if ((mode & S_IFMT) == 0) mode |= S_IFREG;
  if (S_ISDIR(mode)) return Error{EPERM, "mknod cannot make a directory"};
  if (!S_ISREG(mode) && !IsSpecial(mode)) return Error{EINVAL, "mknod cannot make that type"};
  PathWalk walk(storage_, caller_);
  TRY(LockNewName(walk, path, S_IFREG));
  TRY(Create(walk.place(), mode, {}, device));
  return {};
}

Status NameChanges::MakeSymlink(std::string_view target, const Path& path) {
  if (target.data() == nullptr) return Error{EFAULT, "the target is a null pointer"};
  if (target.empty()) return Error{ENOENT};
  if (target.size() >= kMaxPathBytes) return Error{ENAMETOOLONG};
  PathWalk walk(storage_, caller_);
  TRY(LockNewName(walk, path, S_IFREG));
  TRY(Create(walk.place(), S_IFLNK | 0777, target));
  return {};
}

Status NameChanges::Link(Node source, const Path& path) {
  PathWalk walk(storage_, caller_);
  TRY(LockNewName(walk, path, S_IFREG));
  const Place& place = walk.place();
  TRY(MayCreate(place.parent));
  if (source.is_directory()) return Error{EPERM, "a directory cannot have a second name"};
  const bool had_name = source.inode.cold.links != 0;
  TRY(LockNode(storage_, transaction_, source));
  const InodeCold& cold = source.inode.cold;
  // A rename may have put another file in its place.
  if (cold.links == 0 && had_name) return kStartOver;
  if (cold.links == 0 && ((cold.flags & InodeCold::kLinkable) == 0 ||
                          !TRY(open_.IsOpen(transaction_, source.number)))) {
    return Error{ENOENT};
  }
  DirectoryEditor directory(storage_, transaction_, place.parent.number);
  TRY(directory.PrepareInsert(place.name));
  TRY(directory.Insert(place.name, source.number, cold.mode));
  TRY(AddLinks(source.number, 1));
  TRY(EditCold(transaction_, source.number))->flags &= ~InodeCold::kLinkable;
  return transaction_.Commit();
}

Status NameChanges::DropLink(const Node& parent, const Node& victim) {
  const InodeNumber number = victim.number;
  if (victim.is_directory()) {
    TRY(AddLinks(parent.number, -1));
  } else if (victim.inode.cold.links > 1) {
    return AddLinks(number, -1);
  }
  // With nobody using it and nothing on flash, it can go now, and its own lock is not needed.
  const bool open = TRY(open_.IsOpen(transaction_, number));
  if (!open && !NeedsTrimming(victim.inode) &&
      !TRY(storage_.inodes().IsUnsettled(transaction_, number))) {
    return storage_.DestroyInode(transaction_, number);
  }
  TRY(AddLinks(number, 0));
  InodeCold* cold = TRY(EditCold(transaction_, number));
  cold->links = 0;
  if (victim.is_directory()) cold->reserved_end = parent.inode.cold.generation;
  orphan_ = number;
  return storage_.inodes().MarkUnsettled(transaction_, number);
}

Status NameChanges::Remove(Place& place, Node& victim, uint32_t type) {
  TRY(Lock(place, victim));
  if (!victim.exists()) return Error{ENOENT};
  TRY(MayDelete(place.parent, victim, type));
  if (S_ISDIR(type)) TRY(RequireEmpty(victim));
  DirectoryEditor directory(storage_, transaction_, place.parent.number);
  TRY(directory.PrepareRemove());
  TRY(directory.Remove(victim.line));
  TRY(DropLink(place.parent, victim));
  return transaction_.Commit();
}

Status NameChanges::Unlink(const Path& path) {
  PathWalk walk(storage_, caller_);
  TRY(walk.ToParent(path));
  if (!walk.place().is_name()) return Error{EISDIR};
  TRY(mount_.writable);
  TRY(walk.Last());
  Node& victim = walk.node();
  if (!victim.exists()) return Error{ENOENT};
  if (walk.place().trailing_slash) return Error{victim.is_directory() ? EISDIR : ENOTDIR};
  return Remove(walk.place(), victim, S_IFREG);
}

Status NameChanges::RemoveDirectory(const Path& path) {
  PathWalk walk(storage_, caller_);
  TRY(walk.ToParent(path));
  const std::string_view name = walk.place().name;
  if (name.empty()) return Error{EBUSY, "the root cannot be removed"};
  if (!walk.place().is_name()) return Error{name == "." ? EINVAL : ENOTEMPTY};
  TRY(mount_.writable);
  TRY(walk.Last());
  Node& victim = walk.node();
  if (!victim.exists()) return Error{ENOENT};
  return Remove(walk.place(), victim, S_IFDIR);
}

}  // namespace mssdfs
