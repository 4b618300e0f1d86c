#include "ulibfs/posix/open_close.h"

#include "ulibfs/data/resize.h"
#include "ulibfs/names/attributes.h"
#include "ulibfs/names/name_changes.h"
#include "ulibfs/posix/open_inode.h"

namespace mssdfs {
namespace {

// The kernel reports this for every 64-bit open, though the C library defines O_LARGEFILE as 0.
constexpr int kLargeFile = 0100000;
constexpr int kNameless = O_TMPFILE & ~O_DIRECTORY;
constexpr int kKeptFlags = O_ACCMODE | O_APPEND | O_NONBLOCK | O_SYNC | O_DSYNC | O_ASYNC |
                           O_DIRECT | O_DIRECTORY | O_NOFOLLOW | O_NOATIME | O_PATH | kNameless;

Result<int> CheckFlags(int flags) {
  if ((flags & O_PATH) != 0) return flags & (O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
  if ((flags & O_CREAT) != 0 && (flags & O_DIRECTORY) != 0) {
    return Error{EINVAL, "O_CREAT cannot make a directory"};
  }
  if ((flags & kNameless) != 0 && ((flags & O_DIRECTORY) == 0 || (flags & O_ACCMODE) == O_RDONLY)) {
    return Error{EINVAL, "O_TMPFILE needs write access"};
  }
  return flags;
}

Status MayOpen(const Credentials& caller, const Node& node, int flags) {
  const InodeCold& cold = node.inode.cold;
  if ((flags & O_CREAT) != 0 && (flags & O_EXCL) != 0) return Error{EEXIST};
  if ((flags & O_CREAT) != 0 && node.is_directory()) return Error{EISDIR};
  if ((flags & O_DIRECTORY) != 0 && !node.is_directory()) return Error{ENOTDIR};
  if ((flags & (O_PATH | kNameless)) != 0) return {};
  if (S_ISLNK(cold.mode)) return Error{ELOOP};
  const bool reads = (flags & O_ACCMODE) != O_WRONLY;
  const bool writes = (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC) != 0;
  if (writes && node.is_directory()) return Error{EISDIR};
  TRY(caller.Permit(cold, (reads ? R_OK : 0) | (writes ? W_OK : 0)));
  if ((flags & O_NOATIME) != 0 && !caller.Owns(cold)) return Error{EPERM};
  if (IsSpecial(cold.mode)) return Error{ENXIO, "the library cannot open a FIFO, socket or device"};
  return {};
}

struct Opened {
  OpenFileId id{};
  bool created = false;
};

// `place` is where to create the file if `node` does not exist.
Result<Opened> OpenNode(Mount& mount, Transaction& transaction, const Node& node,
                        const Place& place, int flags, mode_t mode) {
  const Credentials& caller = mount.identity.effective();
  TRY(mount.open_files.CheckRoom(transaction));
  if (node.exists()) TRY(MayOpen(caller, node, flags));

  const bool created = !node.exists() || (flags & kNameless) != 0;
  InodeNumber inode = node.number;
  if (created) {
    NameChanges names(mount.storage, mount.open_files, transaction, caller, mount.identity.umask());
    inode = TRY(!node.exists() ? names.CreateFile(place, mode)
                               : names.CreateNameless(node, mode, (flags & O_EXCL) == 0));
  }
  const int kept = (flags & kKeptFlags) | ((flags & O_PATH) != 0 ? 0 : kLargeFile);
  const uint32_t type = created ? S_IFREG : node.inode.cold.mode & S_IFMT;
  const OpenFileId id = mount.open_files.Add(transaction, mount.client(), inode, type, kept);
  mount.open_files[id].found_in = place.parent.number;
  return Opened{id, created};
}

Result<Opened> OpenPath(Mount& mount, Transaction& transaction, Path path, int flags, mode_t mode) {
  const bool creating = (flags & O_CREAT) != 0;
  const bool follow = (flags & O_NOFOLLOW) == 0 && !(creating && (flags & O_EXCL) != 0);
  PathWalk walk(mount.storage, mount.identity.effective());
  const Node node =
      TRY(walk.ToEnd(path, follow ? PathWalk::Follow::kYes : PathWalk::Follow::kNo, creating));
  return OpenNode(mount, transaction, node, walk.place(), flags, mode);
}

// Ends a descriptor, or with fd -1 an open file that never had one, and puts `replacement` there.
// Returns whether the inode needs settling.
Result<bool> CloseLocked(Mount& mount, const Handle& handle, int replacement) {
  const Transaction locked = TRY(mount.storage.journal.Begin());
  TRY(CheckStillOpen(mount, handle));
  const OpenFileId successor = mount.descriptors.Find(replacement);
  if (replacement >= 0 && successor == OpenFileId::kNone) return Error{EBADF};
  const bool last = handle.fd < 0 || mount.descriptors.Replace(handle.fd, successor);
  if (handle.fd >= 0 && (handle.flags & O_PATH) == 0) {
    mount.file_locks.DropOfProcess(mount.client(), handle.inode);
  }
  if (!last) return false;
  if (mount.open_files.HeldOnlyBy(mount.client(), handle.id)) {
    mount.file_locks.DropOfOpenFile(handle.id, handle.inode);
  }
  mount.open_files.Drop(locked, mount.client(), handle.id);
  if (!TRY(mount.storage.unsettled.Test(locked, Raw(handle.inode)))) return false;
  // A reader leaves a writer's reservation alone.
  return handle.writable() || !mount.open_files.IsOpen(locked, handle.inode);
}

Status CloseHandle(Mount& mount, const Handle& handle, int replacement = -1) {
  // The file's lock waits for a write that another thread has begun on this descriptor.
  bool locked = false;
  const auto close_writer = [&](const File& file) -> Result<bool> {
    locked = true;
    file.EndSharing();
    return CloseLocked(mount, handle, replacement);
  };
  Result<bool> unsettled = handle.writable() ? mount.files.WithFile(handle.inode, close_writer)
                                             : CloseLocked(mount, handle, replacement);
  // Even the descriptor of a file that is damaged, or cannot be repaired, goes.
  if (handle.writable() && !locked) Ignore(CloseLocked(mount, handle, replacement));
  return TRY(unsettled) ? mount.Settle(handle.inode) : Status();
}

// Gives a descriptor to what open(transaction) opens, and obeys O_TRUNC.
template <typename OpenLocked>
Result<int> OpenDescriptor(Mount& mount, int flags, const OpenLocked& open) {
  bool created = false;
  const Handle handle = TRY(RetryWhenFull(mount, [&]() -> Result<Handle> {
    Transaction transaction = TRY(mount.storage.journal.Begin());
    const int fd = TRY(mount.descriptors.LowestFree(DescriptorTable::kFirst));
    const Opened opened = TRY(open(transaction));
    created = opened.created;
    mount.descriptors.Set(fd, opened.id, (flags & O_CLOEXEC) != 0);
    return HandleOf(mount, fd, opened.id);
  }));
  if ((flags & O_TRUNC) == 0 || created) return handle.fd;
  const Status emptied =
      ChangeContents(mount, handle, [](const File& file) { return Truncate(file, 0); });
  // Another thread has closed a descriptor that it had not been given.
  if (emptied.code() == kStartOver.code) return Error{EBADF};
  if (!emptied.ok()) Ignore(CloseHandle(mount, handle));
  TRY(emptied);
  return handle.fd;
}

}  // namespace

Status DropPrivileges(Mount& mount, const File& file) {
  if (!MayLosePrivileges(mount, file)) return {};
  return DropSetIdBits(mount.storage, mount.identity.effective(), file.number());
}

Result<int> Open(Mount& mount, int dirfd, const char* path, int flags, mode_t mode) {
  flags = TRY(CheckFlags(flags));
  return OpenDescriptor(mount, flags, [&](Transaction& transaction) {
    return OpenPath(mount, transaction, PathAt(mount, dirfd, path), flags, mode);
  });
}

Result<int> OpenInode(Mount& mount, FunctionRef<Result<Node>(const Transaction&)> find, int flags) {
  flags = TRY(CheckFlags(flags));
  if ((flags & kNameless) != 0) return Error{EINVAL, "O_TMPFILE needs a path and a mode"};
  return OpenDescriptor(mount, flags, [&](Transaction& transaction) -> Result<Opened> {
    return OpenNode(mount, transaction, TRY(find(transaction)), {}, flags, 0);
  });
}

Status Close(Mount& mount, int fd) { return CloseHandle(mount, TRY(FindAnyHandle(mount, fd))); }

Status WithPathOpen(Mount& mount, const char* path, FunctionRef<Status(const Handle&)> work) {
  Handle handle;
  {
    Transaction transaction = TRY(mount.storage.journal.Begin());
    const Node node = TRY(Resolve(mount, mount.identity.effective(), AT_FDCWD, path, 0));
    if (IsSpecial(node.inode.cold.mode)) return Error{EINVAL, "not a regular file"};
    handle = HandleOf(mount, -1, TRY(OpenNode(mount, transaction, node, {}, O_WRONLY, 0)).id);
  }
  const Status status = work(handle);
  TRY(CloseHandle(mount, handle));
  return status;
}

Result<int> Duplicate(Mount& mount, int fd, int lowest, bool close_on_exec) {
  const Transaction locked = TRY(mount.storage.journal.Begin());
  const Handle handle = TRY(FindAnyHandle(mount, fd));
  if (lowest < 0 || lowest >= DescriptorTable::kLimit) return Error{EINVAL};
  const int duplicate = TRY(mount.descriptors.LowestFree(lowest));
  mount.descriptors.NoteDuplicate(handle.id);
  mount.descriptors.Set(duplicate, handle.id, close_on_exec);
  return duplicate;
}

Result<int> DuplicateOnto(Mount& mount, int fd, int new_fd) {
  Result<Handle> replaced = Error{EBADF};
  {
    const Transaction locked = TRY(mount.storage.journal.Begin());
    const Handle handle = TRY(FindAnyHandle(mount, fd));
    if (new_fd < 0 || new_fd >= DescriptorTable::kLimit) return Error{EBADF};
    replaced = FindAnyHandle(mount, new_fd);
    if (!replaced.ok()) {
      mount.descriptors.NoteDuplicate(handle.id);
      mount.descriptors.Set(new_fd, handle.id, false);
    }
  }
  if (replaced.ok() && fd != new_fd) TRY(CloseHandle(mount, *replaced, fd));
  return new_fd;
}

}  // namespace mssdfs
