#include <cstdio>

#include "ulibfs/names/directory.h"
#include "ulibfs/names/name_changes.h"

namespace mssdfs {

Result<bool> NameChanges::Contains(const Node& ancestor, InodeNumber directory) const {
  if (!ancestor.is_directory()) return false;
  for (uint64_t steps = 0; steps < storage_.inodes().capacity(); steps++) {
    if (directory == ancestor.number) return true;
    if (directory == InodeNumber::kRoot) return false;
    directory = TRY(storage_.inodes().Load(directory)).cold.parent;
  }
  return Damaged("directories are each other's parents");
}

Status NameChanges::CheckRenameShape(const End& from, const End& to, unsigned flags) const {
  const bool exchange = flags == RENAME_EXCHANGE;
  if ((flags & RENAME_NOREPLACE) != 0 && to.node.exists()) return Error{EEXIST};
  if (exchange && !to.node.exists()) return Error{ENOENT};
  if (to.place.trailing_slash && !(exchange ? to : from).node.is_directory()) return Error{ENOTDIR};
  if (from.place.trailing_slash && !from.node.is_directory()) return Error{ENOTDIR};
  if (from.place.parent.number == to.place.parent.number) return {};
  if (TRY(Contains(from.node, to.place.parent.number))) {
    return Error{EINVAL, "a directory cannot move into itself"};
  }
  if (TRY(Contains(to.node, from.place.parent.number))) return Error{exchange ? EINVAL : ENOTEMPTY};
  return {};
}

Status NameChanges::CheckRenamePermissions(const End& from, const End& to, unsigned flags) const {
  const bool exchange = flags == RENAME_EXCHANGE;
  TRY(MayDelete(from.place.parent, from.node, from.node.inode.cold.mode));
  TRY(to.node.exists()
          ? MayDelete(to.place.parent, to.node, (exchange ? to : from).node.inode.cold.mode)
          : MayCreate(to.place.parent));
  if (from.place.parent.number == to.place.parent.number) return {};
  // A directory's ".." changes.
  if (from.node.is_directory()) TRY(Permit(storage_, caller_, from.node, W_OK));
  if (exchange && to.node.is_directory()) TRY(Permit(storage_, caller_, to.node, W_OK));
  return {};
}

Status NameChanges::Reparent(const End& from, const End& to) {
  TRY(AddLinks(from.node.number, 0));
  if (!from.node.is_directory() || from.place.parent.number == to.place.parent.number) return {};
  TRY(EditCold(transaction_, from.node.number))->parent = to.place.parent.number;
  TRY(AddLinks(from.place.parent.number, -1));
  return AddLinks(to.place.parent.number, 1);
}

Status NameChanges::StageRename(const End& from, const End& to, unsigned flags) {
  const bool exchange = flags == RENAME_EXCHANGE;
  const bool leaves_whiteout = (flags & RENAME_WHITEOUT) != 0;
  DirectoryEditor source(storage_, transaction_, from.place.parent.number);
  DirectoryEditor target(storage_, transaction_, to.place.parent.number);
  // These two may commit by themselves, so they come before any change.
  if (!exchange && !leaves_whiteout) TRY(source.PrepareRemove());
  if (!to.node.exists()) TRY(target.PrepareInsert(to.place.name));
  const InodeNumber whiteout =
      leaves_whiteout ? TRY(AddInode(from.place.parent, NewInode(from.place.parent, S_IFCHR)))
                      : InodeNumber::kNone;
  TRY(to.node.exists() ? target.Retarget(to.node.line, from.node.number, from.node.inode.cold.mode)
                       : target.Insert(to.place.name, from.node.number, from.node.inode.cold.mode));
  TRY(Reparent(from, to));
  if (exchange) {
    TRY(source.Retarget(from.node.line, to.node.number, to.node.inode.cold.mode));
    return Reparent(to, from);
  }
  TRY(leaves_whiteout ? source.Retarget(from.node.line, whiteout, S_IFCHR)
                      : source.Remove(from.node.line));
  return to.node.exists() ? DropLink(to.place.parent, to.node) : Status();
}

Status NameChanges::Rename(const Path& from_path, const Path& to_path, unsigned flags) {
  const bool exchange = flags == RENAME_EXCHANGE;
  if ((flags & ~(RENAME_NOREPLACE | RENAME_WHITEOUT)) != 0 && !exchange) {
    return Error{
        EINVAL,
        "the flags must be RENAME_EXCHANGE, or any of RENAME_NOREPLACE and RENAME_WHITEOUT"};
  }
  PathWalk from_walk(storage_, caller_);
  PathWalk to_walk(storage_, caller_);
  TRY(from_walk.ToParent(from_path));
  TRY(to_walk.ToParent(to_path));
  if (!from_walk.place().is_name()) return Error{EBUSY};
  if (!to_walk.place().is_name()) return Error{(flags & RENAME_NOREPLACE) != 0 ? EEXIST : EBUSY};
  TRY(mount_.writable);
  const End from{from_walk.place(), from_walk.node()};
  const End to{to_walk.place(), to_walk.node()};
  TRY(from_walk.Last());
  if (!from.node.exists()) return Error{ENOENT};
  TRY(to_walk.Last());
  TRY(Lock(from_walk.place(), from_walk.node()));
  if (!from.node.exists()) return Error{ENOENT};
  TRY(Lock(to_walk.place(), to_walk.node()));
  // Two moves that lock nothing in common could make directories each other's ancestors.
  if (from.place.parent.number != to.place.parent.number &&
      (from.node.is_directory() || to.node.is_directory())) {
    TRY(transaction_.Lock(transaction_.locks().ancestry));
  }
  TRY(CheckRenameShape(from, to, flags));
  if (from.node.number == to.node.number) return {};
  TRY(CheckRenamePermissions(from, to, flags));
  if (!exchange && to.node.is_directory()) TRY(RequireEmpty(to.node));

  TRY(StageRename(from, to, flags));
  return transaction_.Commit();
}

}  // namespace mssdfs
