#ifndef ULIBFS_NAMES_NAME_CHANGES_H_
#define ULIBFS_NAMES_NAME_CHANGES_H_

#include <cstdint>
#include <string_view>

#include "ulibfs/data/file/file.h"
#include "ulibfs/names/path_walk.h"

namespace mssdfs {

// The calls that change the tree. Each is given an empty transaction, which it owns for the call:
// it commits any growth that a directory needs, and then the change. Each checks what Linux checks,
// in Linux's order. It walks with no lock, and then locks the directories and inodes at the ends.
class NameChanges {
 public:
  enum class Linkable { kNo, kYes };
  // What the caller's mount adds to the rules.
  struct MountRules {
    uint32_t umask = 0;
    Status writable = {};
  };

  NameChanges(Storage& storage, OpenInodes& open, Transaction& transaction,
              const Credentials& caller, const MountRules& mount)
      : storage_(storage), open_(open), transaction_(transaction), caller_(caller), mount_(mount) {}

  Status CreateRoot();
  // At a place that a walk found empty. kStartOver if it is not any more.
  Result<InodeNumber> CreateFile(Place& place, uint32_t mode);
  // For O_TMPFILE.
  Result<InodeNumber> CreateNameless(const Node& directory, uint32_t mode, Linkable linkable);
  Status MakeDirectory(const Path& path, uint32_t mode);
  Status MakeNode(const Path& path, uint32_t mode, uint64_t device);
  Status MakeSymlink(std::string_view target, const Path& path);
  Status Link(Node source, const Path& path);
  Status Unlink(const Path& path);
  Status RemoveDirectory(const Path& path);
  Status Rename(const Path& from, const Path& to, unsigned flags);

  // An inode that lost its last name and could not be deleted in the same commit. The caller
  // settles it once the transaction has ended, unless it is still open.
  InodeNumber orphan() const { return orphan_; }

 private:
  // A place, and what it names.
  struct End {
    const Place& place;
    const Node& node;
  };

  Inode NewInode(const Node& parent, uint32_t mode) const;
  // Stages it, with what the parent's default ACL leaves of its mode, or without one the umask.
  Result<InodeNumber> AddInode(const Node& parent, Inode inode);
  // Locks the directory, and then what the name stands for by now, if anything.
  Status Lock(Place& place, Node& node);
  // A `type` is S_IFDIR or another type of file, and only that difference counts.
  Status LockNewName(PathWalk& walk, const Path& path, uint32_t type);
  Status MayCreate(const Node& parent) const;
  Status MayDelete(const Node& parent, const Node& victim, uint32_t type) const;
  Status RequireEmpty(const Node& directory) const;
  Result<InodeNumber> Create(const Place& place, uint32_t mode, std::string_view link_target,
                             uint32_t device = 0);
  Status Remove(Place& place, Node& victim, uint32_t type);
  Status AddLinks(InodeNumber inode, int change);
  Status DropLink(const Node& parent, const Node& victim);

  Result<bool> Contains(const Node& ancestor, InodeNumber directory) const;
  Status CheckRenameShape(const End& from, const End& to, unsigned flags) const;
  Status CheckRenamePermissions(const End& from, const End& to, unsigned flags) const;
  Status Reparent(const End& from, const End& to);
  Status StageRename(const End& from, const End& to, unsigned flags);

  Storage& storage_;
  OpenInodes& open_;
  Transaction& transaction_;
  const Credentials& caller_;
  const MountRules mount_;
  InodeNumber orphan_ = InodeNumber::kNone;
};

}  // namespace mssdfs

#endif  // ULIBFS_NAMES_NAME_CHANGES_H_
