// Requests that open, close and duplicate descriptors.

#include <sys/random.h>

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

Status MayOpen(const Storage& storage, const Credentials& caller, const Node& node, int flags) {
  const InodeCold& cold = node.inode.cold;
  if ((flags & O_CREAT) != 0 && (flags & O_EXCL) != 0) return Error{EEXIST};
  if ((flags & O_CREAT) != 0 && node.is_directory()) return Error{EISDIR};
  if ((flags & O_DIRECTORY) != 0 && !node.is_directory()) return Error{ENOTDIR};
  if ((flags & (O_PATH | kNameless)) != 0) return {};
  if (S_ISLNK(cold.mode)) return Error{ELOOP};
  const bool reads = (flags & O_ACCMODE) != O_WRONLY;
  const bool writes = (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC) != 0;
  if (writes && node.is_directory()) return Error{EISDIR};
  TRY(Permit(storage, caller, node, (reads ? R_OK : 0) | (writes ? W_OK : 0)));
  if ((flags & O_NOATIME) != 0 && !caller.Owns(cold)) return Error{EPERM};
  if (IsSpecial(cold.mode)) return Error{ENXIO, "the library cannot open a FIFO, socket or device"};
  return {};
}

int KeptFlags(int flags) { return (flags & kKeptFlags) | ((flags & O_PATH) != 0 ? 0 : kLargeFile); }

// Runs undo() at its end, unless it is kept.
template <typename Undo>
class Reservation {
 public:
  explicit Reservation(const Undo& undo) : undo_(undo) {}
  Reservation(const Reservation&) = delete;
  Reservation& operator=(const Reservation&) = delete;
  ~Reservation() {
    if (!kept_) undo_();
  }
  void Keep() { kept_ = true; }

 private:
  const Undo undo_;
  bool kept_ = false;
};

}  // namespace

Status Engine::OpenExisting(OpenFileId id, const Node& node, InodeNumber found_in, int flags) {
  const Status may = MayOpen(storage_, identity_.effective(), node, flags);
  if ((flags & (O_ACCMODE | O_TRUNC)) != O_RDONLY && (may.ok() || may.code() == EACCES))
    TRY(CheckWritable());
  TRY(may);
  if (mounts_.Any(Mounts::kClaims) && (flags & (O_ACCMODE | O_TRUNC)) != O_RDONLY)
    TRY(CheckNotRunning(node.number));
  return ListExisting(id, node, found_in, KeptFlags(flags));
}

Status Engine::ListExisting(OpenFileId id, const Node& node, InodeNumber found_in, int flags) {
  const InodeCold& seen = node.inode.cold;
  const OpenFiles::Opening opening{node.number, seen.mode & S_IFMT, flags, found_in};
  // An inode that has a name is not being deleted, unless a transaction has it in doubt.
  const auto has_name = [&] {
    const Result<InodeCold> now = storage_.inodes().Peek<InodeCold>(node.number);
    return now.ok() && now->mode != 0 && now->generation == seen.generation && now->links != 0;
  };
  if (open_files_.AddIfThere(id, opening, has_name)) [[likely]] {
    return {};
  }

  Transaction still(storage_.journals());
  Node now = node;
  TRY(LockNode(storage_, still, now));
  if (now.inode.cold.links == 0) {
    // A rename may have put another file in its place.
    if (seen.links != 0) return kStartOver;
    if (!TRY(open_files_.IsOpen(still, node.number))) return Error{ENOENT};
  }
  open_files_.Add(still, id, opening);
  return {};
}

// `node` is the directory for O_TMPFILE, and otherwise does not exist.
Status Engine::OpenNew(OpenFileId id, const Node& node, Place& place, int flags, mode_t mode) {
  if (node.exists()) TRY(MayOpen(storage_, identity_.effective(), node, flags));
  TRY(CheckWritable());
  const auto linkable =
      (flags & O_EXCL) == 0 ? NameChanges::Linkable::kYes : NameChanges::Linkable::kNo;
  return reclaimer_.RetryWhenFull([&] {
    return storage_.Transact([&](Transaction& transaction) -> Status {
      NameChanges names = Names(transaction);
      const InodeNumber inode = TRY(!node.exists() ? names.CreateFile(place, mode)
                                                   : names.CreateNameless(node, mode, linkable));
      open_files_.Add(transaction, id, {inode, S_IFREG, KeptFlags(flags), place.parent.number});
      return {};
    });
  });
}

// Returns the open file that open(its id) lists.
template <typename List>
Result<OpenFileId> Engine::ListOpenFile(const List& open) {
  const OpenFileId id = TRY(open_files_.Reserve(clients_.self()));
  Reservation entry([&] {
    if (open_files_[id].state != OpenFile::kListed) open_files_.Unreserve(id);
  });
  TRY(open(id));
  entry.Keep();
  return id;
}

Result<Handle> Engine::OpenWithoutDescriptor(const Node& node, int flags) {
  const auto open = [&](OpenFileId id) {
    return OpenExisting(id, node, InodeNumber::kNone, flags);
  };
  return descriptors_.HandleOf(-1, TRY(ListOpenFile(open)));
}

// ListOpenFile with a descriptor. It obeys O_TRUNC if open() leaves that set.
template <typename List>
Result<int> Engine::OpenDescriptor(const int& flags, const List& open) {
  const int fd = TRY(descriptors_.Reserve());
  Reservation descriptor([&] { descriptors_.Unreserve(fd); });
  const Handle handle = descriptors_.HandleOf(-1, TRY(ListOpenFile(open)));
  const Status emptied = (flags & O_TRUNC) != 0 ? Resize(handle, 0) : Status();
  if (!emptied.ok()) {
    Ignore(Close(handle));
    return emptied.error();
  }
  descriptors_.Install(fd, handle.id, (flags & O_CLOEXEC) != 0 ? FD_CLOEXEC : 0);
  descriptor.Keep();
  return fd;
}

Result<int> Engine::Do(const request::Open& request) {
  int flags = TRY(CheckOpenFlags(request.flags));
  const bool creating = (flags & O_CREAT) != 0;
  const bool follow = (flags & O_NOFOLLOW) == 0 && !(creating && (flags & O_EXCL) != 0);
  return OpenDescriptor(flags, [&](OpenFileId id) -> Status {
    PathWalk walk(storage_, identity_.effective());
    TRY(walk.ToEnd(TargetPath(*this, request.file),
                   follow ? PathWalk::Follow::kYes : PathWalk::Follow::kNo,
                   creating ? PathWalk::Intent::kCreate : PathWalk::Intent::kLookUp));
    const Node& node = walk.node();
    if (node.exists() && (flags & kNameless) == 0)
      return OpenExisting(id, node, walk.place().parent.number, flags);
    TRY(OpenNew(id, node, walk.place(), flags, request.mode));
    if (mounts_.Any(Mounts::kWatches) && !node.exists())
      AnnounceCreation(walk.place(), open_files_[id].inode);
    counters().Add(Counter::kCreate);
    flags &= ~O_TRUNC;
    return {};
  });
}

Result<int> Engine::Reopen(const Target& file, int flags) {
  flags = TRY(CheckOpenFlags(flags));
  if ((flags & kNameless) != 0) return Error{EINVAL, "O_TMPFILE needs a path and a mode"};
  return OpenDescriptor(flags, [&](OpenFileId id) -> Status {
    return OpenExisting(id, TRY(Resolve(file, identity_.effective())), InodeNumber::kNone, flags);
  });
}

Result<int> Engine::Do(const request::Reopen& request) {
  return Reopen(Target::OpenFile(request.file), request.flags);
}

Result<int> Engine::Do(const request::OpenById& request) {
  if (identity_.effective().root()) return Reopen(Target::Inode(request.id), request.flags);
  return Error{EPERM, "only a privileged caller may bypass the directories"};
}

Status Engine::Do(const request::Offer& request) {
  const Handle handle = TRY(descriptors_.FindAny(request.file));
  if (request.token == nullptr) return kNullBuffer;
  uint64_t secret = 0;
  if (handle.file->secret == 0) {
    const NoCancellation no_cancellation;
    if (getrandom(&secret, sizeof(secret), 0) != sizeof(secret)) return Error{errno};
  }
  return descriptors_.WhileOpen(handle, [&] {
    uint64_t none = 0;
    handle.file->secret.compare_exchange_strong(none, secret | 1);
    *request.token = {Raw(handle.id), handle.file->secret};
    return Status();
  });
}

Result<int> Engine::Do(const request::Accept& request) {
  const Token& token = request.token;
  const auto check = [&]() -> Status {
    constexpr Error kUnknown{ESTALE, "no open file has been offered with this token"};
    if (token[0] >= OpenFiles::kCapacity || token[1] == 0) return kUnknown;
    const OpenFile& file = open_files_[static_cast<OpenFileId>(token[0])];
    return file.state == OpenFile::kListed && file.secret == token[1] ? Status() : kUnknown;
  };
  TRY(check());
  const Handle offered = descriptors_.HandleOf(-1, static_cast<OpenFileId>(token[0]));
  Node node;
  TRY(LoadNode(storage_, offered.inode, node));
  TRY(check());
  const int flags = KeptFlags(offered.access()) | OpenFile::kStandIn;
  return OpenDescriptor(
      flags, [&](OpenFileId id) { return ListExisting(id, node, InodeNumber::kNone, flags); });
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
  if (handle.writable()) sealer_.Nudge();
  if (TRY(closed) == Closed::kDescriptor) return {};
  if (handle.writable() && handle.fd >= 0 && (handle.flags & OpenFile::kStandIn) == 0)
    Announce(MountEvent::Kind::kCloseWrite, handle.inode);

  // An unlink that marks the file after this looks for open files again.
  if (!TRY(storage_.inodes().IsUnsettled(handle.inode))) return {};
  mounts_.ExpectCloses();
  // A reader leaves a writer's reservation alone.
  if (handle.writable()) return reclaimer_.Settle(handle.inode);
  return open_files_.InUse(handle.inode) ? Status() : reclaimer_.SettleOrPutOff(handle.inode);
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
  return TRY(descriptors_.FindAny(request.file)).flags & ~OpenFile::kStandIn;
}

Status Engine::Do(const request::SetStatusFlags& request) {
  constexpr int kSettable = O_APPEND | O_NONBLOCK | O_DIRECT | O_NOATIME;
  const Handle handle = TRY(descriptors_.Find(request.file));
  if ((request.flags & ~handle.flags & O_NOATIME) != 0 &&
      !identity_.effective().Owns(TRY(Resolve(Target::OpenFile(handle.fd))).inode.cold)) {
    return Error{EPERM};
  }
  return descriptors_.WhileOpen(handle, [&] {
    handle.file->flags = (handle.flags & ~kSettable) | (request.flags & kSettable);
    return Status();
  });
}

}  // namespace mssdfs
