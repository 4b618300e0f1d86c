// Requests that open, close and duplicate descriptors.

#include "ulibfs/engine/engine.h"

namespace mssdfs {
namespace {

// The kernel reports this for every 64-bit open, though the C library defines O_LARGEFILE as 0.
constexpr int kLargeFile = 0100000;
constexpr int kNameless = O_TMPFILE & ~O_DIRECTORY;
constexpr int kKeptFlags = O_ACCMODE | O_APPEND | O_NONBLOCK | O_SYNC | O_DSYNC | O_ASYNC |
                           O_DIRECT | O_DIRECTORY | O_NOFOLLOW | O_NOATIME | O_PATH | kNameless;

Result<int> CheckOpenFlags(int flags) {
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

bool Creates(const Node& node, int flags) { return !node.exists() || (flags & kNameless) != 0; }

}  // namespace

// `place` is where to create the file if `node` does not exist.
Result<OpenFileId> Engine::OpenNode(Transaction& transaction, const Node& node, const Place& place,
                                    int flags, mode_t mode) {
  TRY(open_files_.CheckRoom(transaction));
  if (node.exists()) TRY(MayOpen(identity_.effective(), node, flags));
  InodeNumber inode = node.number;
  uint32_t type = node.inode.cold.mode & S_IFMT;
  if (Creates(node, flags)) {
    NameChanges names = Names(transaction);
    const auto linkable =
        (flags & O_EXCL) == 0 ? NameChanges::Linkable::kYes : NameChanges::Linkable::kNo;
    inode = TRY(!node.exists() ? names.CreateFile(place, mode)
                               : names.CreateNameless(node, mode, linkable));
    type = S_IFREG;
  }
  const int kept = (flags & kKeptFlags) | ((flags & O_PATH) != 0 ? 0 : kLargeFile);
  const OpenFileId id = open_files_.Add(transaction, clients_.self(), inode, type, kept);
  open_files_[id].found_in = place.parent.number;
  return id;
}

// Gives a descriptor to what open(transaction) opens, and obeys O_TRUNC if that leaves it set.
template <typename OpenWithin>
Result<int> Engine::OpenDescriptor(const int& flags, const OpenWithin& open) {
  const Handle handle = TRY(reclaimer_.RetryWhenFull([&]() -> Result<Handle> {
    Transaction transaction = TRY(storage_.journal().Begin());
    return descriptors_.Add((flags & O_CLOEXEC) != 0 ? FD_CLOEXEC : 0,
                            [&] { return open(transaction); });
  }));
  const Status emptied = (flags & O_TRUNC) != 0 ? Resize(handle, 0) : Status();
  if (emptied.ok()) return handle.fd;
  // Another thread has closed a descriptor that it had not been given.
  if (emptied.code() == kStartOver.code) return Error{EBADF};
  Ignore(Close(handle));
  return emptied.error();
}

Result<int> Engine::Do(const request::Open& request) {
  int flags = TRY(CheckOpenFlags(request.flags));
  const bool creating = (flags & O_CREAT) != 0;
  const bool follow = (flags & O_NOFOLLOW) == 0 && !(creating && (flags & O_EXCL) != 0);
  return OpenDescriptor(flags, [&](Transaction& transaction) -> Result<OpenFileId> {
    PathWalk walk(storage_, identity_.effective());
    const Node node = TRY(walk.ToEnd(
        TRY(PathOf(request.file)), follow ? PathWalk::Follow::kYes : PathWalk::Follow::kNo,
        creating ? PathWalk::Intent::kCreate : PathWalk::Intent::kLookUp));
    const OpenFileId id = TRY(OpenNode(transaction, node, walk.place(), flags, request.mode));
    if (Creates(node, flags)) flags &= ~O_TRUNC;
    return id;
  });
}

Result<int> Engine::Reopen(const Target& file, int flags) {
  flags = TRY(CheckOpenFlags(flags));
  if ((flags & kNameless) != 0) return Error{EINVAL, "O_TMPFILE needs a path and a mode"};
  return OpenDescriptor(flags, [&](Transaction& transaction) -> Result<OpenFileId> {
    return OpenNode(transaction, TRY(Resolve(file, identity_.effective())), {}, flags, 0);
  });
}

Result<int> Engine::Do(const request::Reopen& request) {
  return Reopen(Target::OpenFile(request.file), request.flags);
}

Result<int> Engine::Do(const request::OpenById& request) {
  if (identity_.effective().root()) return Reopen(Target::Inode(request.id), request.flags);
  return Error{EPERM, "only a privileged caller may bypass the directories"};
}

Status Engine::Close(const Handle& handle, int replacement) {
  using Closed = Descriptors::Closed;
  // The file's lock waits for a write that another thread has begun on this descriptor.
  bool locked = false;
  const auto close_writer = [&](const File& file) {
    locked = true;
    file.EndSharing();
    return descriptors_.Close(handle, replacement);
  };
  const Result<Closed> closed = handle.writable() ? files_.WithFile(handle.inode, close_writer)
                                                  : descriptors_.Close(handle, replacement);
  // Even the descriptor of a file that is damaged, or cannot be repaired, goes.
  if (handle.writable() && !locked) Ignore(descriptors_.Close(handle, replacement));
  if (TRY(closed) == Closed::kDescriptor) return {};

  // That transaction may be about to mark the file, and count on this close to settle it.
  if (*closed == Closed::kFileSeenByTransaction) TRY(storage_.journal().Begin());
  if (!TRY(storage_.inodes().IsUnsettled(handle.inode))) return {};
  // A reader leaves a writer's reservation alone.
  if (!handle.writable() && open_files_.InUse(handle.inode)) return {};
  return reclaimer_.Settle(handle.inode);
}

Status Engine::Do(const request::Close& request) {
  return Close(TRY(descriptors_.FindAny(request.file)));
}

Result<int> Engine::Do(const request::Duplicate& request) {
  return descriptors_.Duplicate(request.file, request.lowest, request.flags);
}

Result<int> Engine::Do(const request::DuplicateOnto& request) {
  const int new_fd = request.replaced;
  if (TRY(descriptors_.DuplicateOntoFree(request.file, new_fd)) || new_fd == request.file)
    return new_fd;
  const Result<Handle> replaced = descriptors_.FindAny(new_fd);
  TRY(replaced.ok() ? Close(*replaced, request.file) : kStartOver);
  return new_fd;
}

Result<int> Engine::Do(const request::GetDescriptorFlags& request) {
  return descriptors_.GetFlags(request.file);
}

Status Engine::Do(const request::SetDescriptorFlags& request) {
  return descriptors_.SetFlags(request.file, request.flags);
}

Result<int> Engine::Do(const request::GetStatusFlags& request) {
  return TRY(descriptors_.FindAny(request.file)).flags;
}

Status Engine::Do(const request::SetStatusFlags& request) {
  constexpr int kSettable = O_APPEND | O_NONBLOCK | O_DIRECT | O_NOATIME;
  const Handle handle = TRY(descriptors_.Find(request.file));
  if ((request.flags & ~handle.flags & O_NOATIME) != 0 &&
      !identity_.effective().Owns(
          TRY(ResolveConsistently(Target::OpenFile(handle.fd))).inode.cold)) {
    return Error{EPERM};
  }
  return descriptors_.WhileOpen(handle, [&] {
    handle.file->flags = (handle.flags & ~kSettable) | (request.flags & kSettable);
    return Status();
  });
}

}  // namespace mssdfs
