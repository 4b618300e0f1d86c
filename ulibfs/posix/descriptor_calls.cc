// The C API: opening, closing, duplicating and locking.
#include <bit>
#include <cstdarg>

#include "ulibfs/posix/open_close.h"

namespace mssdfs {
namespace {

// A lock "to the end of the file" ends here.
constexpr uint64_t kEndless = uint64_t{INT64_MAX} + 1;

// Returns the lock in the way, if there is one.
Result<std::optional<FileLock>> TryLock(Mount& mount, const Handle& handle, const FileLock& wanted,
                                        bool will_wait) {
  const Transaction locked = TRY(mount.storage.journal.Begin());
  TRY(CheckStillOpen(mount, handle));
  const std::optional<FileLock> conflict = mount.file_locks.FindConflict(wanted);
  if (will_wait && wanted.kind == FileLock::Kind::kProcess) {
    std::optional<ClientId> blocker;
    if (conflict && conflict->kind == wanted.kind) blocker = ClientId{conflict->owner};
    TRY(mount.file_locks.NoteWaiting(mount.client(), blocker));
  }
  // As on Linux, converting an flock gives up the old lock before it waits for the new one.
  if (conflict && wanted.kind == FileLock::Kind::kFlock) mount.file_locks.DropOfOwner(wanted);
  if (!conflict) TRY(mount.file_locks.Set(wanted, mount.identity.effective().uid));
  return conflict;
}

// Frees what dead processes held, if the lock is theirs alone. Returns whether it is.
Result<bool> ReapIfOrphaned(Mount& mount, const FileLock& held) {
  const auto alive = [&](ClientId client) {
    // The service's guests are not clients, and it sees to their ends itself.
    return client == mount.client() || Raw(client) >= kMaxClients ||
           mount.device.neighbours->Alive(client);
  };
  if (held.kind == FileLock::Kind::kProcess) {
    if (alive(ClientId{held.owner})) return false;
  } else {
    const OpenFile::Holders holders =
        mount.open_files.HoldersOf(TRY(mount.storage.journal.Begin()), OpenFileId{held.owner});
    for (uint32_t word = 0; word < holders.size(); word++) {
      for (uint64_t rest = holders[word]; rest != 0; rest &= rest - 1) {
        if (alive(ClientId{word * 64 + std::countr_zero(rest)})) return false;
      }
    }
  }
  TRY(mount.ReapDeadClients());
  return true;
}

Status Lock(Mount& mount, const Handle& handle, const FileLock& wanted, bool wait) {
  constexpr Error kHeld{EAGAIN, "another owner holds the lock"};
  for (std::optional<FileLock> conflict = TRY(TryLock(mount, handle, wanted, false)); conflict;) {
    const uint32_t releases = mount.file_locks.releases();
    if (!TRY(ReapIfOrphaned(mount, *conflict)) && !wait) return kHeld;
    const Result<std::optional<FileLock>> tried = TryLock(mount, handle, wanted, wait);
    // A process that has died closes no circle.
    if (tried.code() == EDEADLK && TRY(mount.ReapDeadClients())) continue;
    conflict = TRY(tried);
    if (!conflict) break;
    if (!wait) return kHeld;
    const Status woken = mount.file_locks.Wait(releases);
    if (woken.ok()) continue;
    const Transaction locked = TRY(mount.storage.journal.Begin());
    TRY(mount.file_locks.NoteWaiting(mount.client(), std::nullopt));
    return woken;
  }
  return {};
}

Result<Interval> LockedBytes(Mount& mount, const Handle& handle, const struct flock& request) {
  int64_t base = 0;
  if (request.l_whence == SEEK_CUR) {
    base = static_cast<int64_t>(handle.file->offset.Load().offset());
  } else if (request.l_whence == SEEK_END) {
    base = static_cast<int64_t>(
        TRY(ResolveConsistently(mount, handle.fd, "", AT_EMPTY_PATH)).inode.hot.size());
  } else if (request.l_whence != SEEK_SET) {
    return Error{EINVAL, "l_whence is not SEEK_SET, SEEK_CUR or SEEK_END"};
  }
  if (request.l_start > INT64_MAX - base) return Error{EOVERFLOW};
  const int64_t start = base + request.l_start;
  if (start < 0 || (request.l_len < 0 && start + request.l_len < 0)) {
    return Error{EINVAL, "the lock would start before the file does"};
  }
  const auto from = static_cast<uint64_t>(start);
  if (request.l_len < 0) return Interval{from + request.l_len, from};
  if (from + request.l_len > kEndless) return Error{EOVERFLOW};
  return Interval{from, request.l_len == 0 ? kEndless : from + request.l_len};
}

Status TestLock(Mount& mount, const FileLock& wanted, struct flock& answer) {
  const auto find = [&]() -> Result<std::optional<FileLock>> {
    const Transaction locked = TRY(mount.storage.journal.Begin());
    return mount.file_locks.FindConflict(wanted);
  };
  std::optional<FileLock> held = TRY(find());
  if (held && TRY(ReapIfOrphaned(mount, *held))) held = TRY(find());
  answer.l_type = F_UNLCK;
  if (!held) return {};
  answer.l_type = held->type == FileLock::Type::kShared ? F_RDLCK : F_WRLCK;
  answer.l_whence = SEEK_SET;
  answer.l_start = static_cast<off_t>(held->bytes.begin);
  answer.l_len = held->bytes.end == kEndless ? 0 : static_cast<off_t>(held->bytes.size());
  // As on Linux, a process that the caller cannot name is 0.
  answer.l_pid = held->pid > 0 && held->pid_namespace != wanted.pid_namespace ? 0 : held->pid;
  return {};
}

Status LockRecord(Mount& mount, const Handle& handle, int command, struct flock* request) {
  if (request == nullptr) return kNullBuffer;
  const bool of_process = command == F_GETLK || command == F_SETLK || command == F_SETLKW;
  const bool testing = command == F_GETLK || command == F_OFD_GETLK;
  const Error bad_type{EINVAL, "l_type is not a type of lock"};
  FileLock wanted{handle.inode, Raw(handle.id), mount.identity.served_pid(),
                  FileLock::Kind::kOpenFile};
  wanted.pid_namespace = mount.identity.pid_namespace();
  if (of_process) {
    const Identity::Guest* guest = mount.identity.guest();
    wanted.kind = FileLock::Kind::kProcess;
    wanted.owner = guest != nullptr ? guest->lock_owner : Raw(mount.client());
    wanted.pid = guest != nullptr ? guest->pid : getpid();
  }
  if (request->l_type == F_RDLCK) wanted.type = FileLock::Type::kShared;
  if (request->l_type == F_WRLCK) wanted.type = FileLock::Type::kExclusive;
  if (wanted.type == FileLock::Type::kNone && testing) return bad_type;
  wanted.bytes = TRY(LockedBytes(mount, handle, *request));
  if (wanted.type == FileLock::Type::kNone && request->l_type != F_UNLCK) return bad_type;
  if (!testing && ((request->l_type == F_RDLCK && !handle.readable()) ||
                   (request->l_type == F_WRLCK && !handle.writable()))) {
    return Error{EBADF, "the descriptor is not open for that kind of lock"};
  }
  if (!of_process && request->l_pid != 0) return Error{EINVAL, "l_pid must be 0"};
  if (testing) return TestLock(mount, wanted, *request);
  return Lock(mount, handle, wanted, command == F_SETLKW || command == F_OFD_SETLKW);
}

Status SetStatusFlags(Mount& mount, const Handle& handle, int flags) {
  constexpr int kSettable = O_APPEND | O_NONBLOCK | O_DIRECT | O_NOATIME;
  if ((flags & ~handle.flags & O_NOATIME) != 0 &&
      !mount.identity.effective().Owns(
          TRY(ResolveConsistently(mount, handle.fd, "", AT_EMPTY_PATH)).inode.cold)) {
    return Error{EPERM};
  }
  const Transaction locked = TRY(mount.storage.journal.Begin());
  TRY(CheckStillOpen(mount, handle));
  handle.file->flags = (handle.flags & ~kSettable) | (flags & kSettable);
  return {};
}

Result<int> Control(Mount& mount, int fd, int command, void* argument) {
  const auto number = static_cast<int>(reinterpret_cast<intptr_t>(argument));
  switch (command) {
    case F_DUPFD:
    case F_DUPFD_CLOEXEC:
      return Duplicate(mount, fd, number, command == F_DUPFD_CLOEXEC);
    case F_GETFD:
      TRY(FindAnyHandle(mount, fd));
      return mount.descriptors.CloseOnExec(fd) ? FD_CLOEXEC : 0;
    case F_SETFD: {
      const Transaction locked = TRY(mount.storage.journal.Begin());
      mount.descriptors.Set(fd, TRY(FindAnyHandle(mount, fd)).id, (number & FD_CLOEXEC) != 0);
      return 0;
    }
    case F_GETFL:
      return TRY(FindAnyHandle(mount, fd)).flags;
    case F_SETFL:
      TRY(SetStatusFlags(mount, TRY(FindHandle(mount, fd)), number));
      return 0;
    case F_GETLK:
    case F_SETLK:
    case F_SETLKW:
    case F_OFD_GETLK:
    case F_OFD_SETLK:
    case F_OFD_SETLKW:
      TRY(LockRecord(mount, TRY(FindHandle(mount, fd)), command,
                     static_cast<struct flock*>(argument)));
      return 0;
    default:
      TRY(FindHandle(mount, fd));
      return Error{EINVAL, "unknown command"};
  }
}

Status LockWhole(Mount& mount, int fd, int operation) {
  const int kind = operation & ~LOCK_NB;
  if (kind != LOCK_SH && kind != LOCK_EX && kind != LOCK_UN) return Error{EINVAL};
  const Handle handle = TRY(FindHandle(mount, fd));
  if (kind != LOCK_UN && !handle.readable() && !handle.writable()) return Error{EBADF};
  FileLock wanted{handle.inode, Raw(handle.id), -1, FileLock::Kind::kFlock};
  wanted.bytes = {0, kEndless};
  if (kind == LOCK_SH) wanted.type = FileLock::Type::kShared;
  if (kind == LOCK_EX) wanted.type = FileLock::Type::kExclusive;
  return Lock(mount, handle, wanted, (operation & LOCK_NB) == 0);
}

}  // namespace
}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::IsServed;
using mssdfs::Mount;
using served::Op;

int ulibfs_openat(ulibfs_volume* volume, int dirfd, const char* path, int flags, mode_t mode) {
  if (IsServed(volume)) {
    return served::ForwardInt(
        volume, {"open", path},
        {.op = Op::kOpen, .fd = dirfd, .path = path, .flags = flags, .mode = mode});
  }
  return Call(volume, {"open", path},
              [&](Mount& mount) { return Open(mount, dirfd, path, flags, mode); });
}

int ulibfs_open(ulibfs_volume* volume, const char* path, int flags, mode_t mode) {
  return ulibfs_openat(volume, AT_FDCWD, path, flags, mode);
}

int ulibfs_creat(ulibfs_volume* volume, const char* path, mode_t mode) {
  return ulibfs_open(volume, path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}

int ulibfs_close(ulibfs_volume* volume, int fd) {
  constexpr mssdfs::CallName kClose{.name = "close", .releases = true};
  if (IsServed(volume)) return served::ForwardInt(volume, kClose, {.op = Op::kClose, .fd = fd});
  return Call(volume, kClose, [&](Mount& mount) { return Close(mount, fd); });
}

int ulibfs_dup(ulibfs_volume* volume, int fd) {
  return ulibfs_fcntl(volume, fd, F_DUPFD, intptr_t{mssdfs::DescriptorTable::kFirst});
}

int ulibfs_dup2(ulibfs_volume* volume, int fd, int new_fd) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"dup2"}, {.op = Op::kDup2, .fd = fd, .other_fd = new_fd});
  }
  return Call(volume, {"dup2"}, [&](Mount& mount) { return DuplicateOnto(mount, fd, new_fd); });
}

int ulibfs_fcntl(ulibfs_volume* volume, int fd, int command, ...) {
  // Like the C library's, it reads a register that the caller may not have set.
  va_list arguments;
  va_start(arguments, command);
  void* argument = va_arg(arguments, void*);
  va_end(arguments);
  if (IsServed(volume)) return served::Control(volume, fd, command, argument);
  return Call(volume, {"fcntl"},
              [&](Mount& mount) { return mssdfs::Control(mount, fd, command, argument); });
}

int ulibfs_flock(ulibfs_volume* volume, int fd, int operation) {
  if (IsServed(volume)) return served::LockWhole(volume, fd, operation);
  return Call(volume, {"flock"},
              [&](Mount& mount) { return mssdfs::LockWhole(mount, fd, operation); });
}
