// Requests on file locks.
#include "ulibfs/engine/engine.h"

namespace mssdfs {
namespace {

// A lock "to the end of the file" ends here.
constexpr uint64_t kEndless = uint64_t{INT64_MAX} + 1;
constexpr Error kBadType{EINVAL, "l_type is not a type of lock"};

// `base` is what l_whence stands for.
Result<Interval> LockedBytes(int64_t base, const struct flock& range) {
  if (range.l_start > INT64_MAX - base) return Error{EOVERFLOW};
  const int64_t start = base + range.l_start;
  if (start < 0 || (range.l_len < 0 && start + range.l_len < 0)) {
    return Error{EINVAL, "the lock would start before the file does"};
  }
  const auto from = static_cast<uint64_t>(start);
  if (range.l_len < 0) return Interval{from + range.l_len, from};
  if (from + range.l_len > kEndless) return Error{EOVERFLOW};
  return Interval{from, range.l_len == 0 ? kEndless : from + range.l_len};
}

Status CheckPid(const struct flock& range, const FileLock& wanted) {
  if (wanted.kind == FileLock::Kind::kProcess || range.l_pid == 0) return {};
  return Error{EINVAL, "l_pid must be 0"};
}

}  // namespace

Result<FileLock> Engine::RangeLock(const Handle& handle, const struct flock& range,
                                   const RangeOwner& owner) {
  const Identity::Ids& ids = identity_.ids();
  FileLock lock{handle.inode, FileLock::Kind::kProcess};
  lock.pid_namespace = identity_.pid_namespace();
  if (owner.kind == RangeOwner::Kind::kOpenFile) {
    lock.kind = FileLock::Kind::kOpenFile;
    lock.open_file = handle.id;
    lock.pid = ids.acting_for;
  } else {
    lock.process = {clients_.self(), ids.session, owner.name};
    lock.pid = owner.kind == RangeOwner::Kind::kNamed ? owner.pid
               : ids.session != 0                     ? ids.pid
                                                      : getpid();
  }
  if (range.l_type == F_RDLCK) lock.type = FileLock::Type::kShared;
  if (range.l_type == F_WRLCK) lock.type = FileLock::Type::kExclusive;

  uint64_t base = 0;
  if (range.l_whence == SEEK_CUR) {
    base = handle.file->offset.Load().offset();
  } else if (range.l_whence == SEEK_END) {
    base = TRY(Resolve(Target::OpenFile(handle.fd))).inode.hot.size();
  } else if (range.l_whence != SEEK_SET) {
    return Error{EINVAL, "l_whence is not SEEK_SET, SEEK_CUR or SEEK_END"};
  }
  lock.bytes = TRY(LockedBytes(static_cast<int64_t>(base), range));
  return lock;
}

// Frees what dead processes held, if the lock is theirs alone. Returns whether it is.
Result<bool> Engine::ReapIfOrphaned(const FileLock& held) {
  ClientSet holders;
  if (held.kind == FileLock::Kind::kProcess) holders.Add(held.process.client);
  if (held.kind != FileLock::Kind::kProcess) holders = open_files_[held.open_file].holders;
  for (uint32_t id = 0; id < kMaxClients; id++) {
    if (holders.Has(ClientId{id}) && clients_.Alive(ClientId{id})) return false;
  }
  TRY(ReapDeadClients());
  return true;
}

Status Engine::TakeLock(const Handle& handle, const FileLock& wanted, OnConflict on_conflict) {
  constexpr Error kHeld{EAGAIN, "another owner holds the lock"};
  const Identity::Ids& ids = identity_.ids();
  const int32_t served_pid = ids.session != 0           ? ids.pid
                             : wanted.process.name != 0 ? wanted.pid
                                                        : std::max(ids.acting_for, 0);
  const auto take = [&](OnConflict then) {
    return descriptors_.WhileOpen(handle, [&] {
      open_files_.ExpectLocks(handle.inode);
      return file_locks_.Take(wanted, ids.effective.uid, {clients_.self(), served_pid}, then);
    });
  };
  const std::optional<FileLock> conflict = TRY(take(OnConflict::kFail));
  if (!conflict) return {};
  if (!TRY(ReapIfOrphaned(*conflict)) && on_conflict == OnConflict::kFail) return kHeld;
  while (true) {
    const Result<std::optional<FileLock>> again = take(on_conflict);
    // A process that has died closes no circle.
    if (again.code() != EDEADLK || !TRY(ReapDeadClients())) return TRY(again) ? kHeld : Status();
  }
}

Status Engine::Do(const request::LockRange& request) {
  const Handle handle = TRY(descriptors_.Find(request.file));
  if (request.range == nullptr) return kNullBuffer;
  const struct flock& range = *request.range;
  const FileLock wanted = TRY(RangeLock(handle, range, request.owner));
  if (wanted.type == FileLock::Type::kNone && range.l_type != F_UNLCK) return kBadType;
  if ((range.l_type == F_RDLCK && !handle.readable()) ||
      (range.l_type == F_WRLCK && !handle.writable())) {
    return Error{EBADF, "the descriptor is not open for that kind of lock"};
  }
  TRY(CheckPid(range, wanted));
  return TakeLock(handle, wanted, request.on_conflict);
}

Status Engine::Do(const request::TestRange& request) {
  const Handle handle = TRY(descriptors_.Find(request.file));
  if (request.range == nullptr || request.conflict == nullptr) return kNullBuffer;
  if (request.range->l_type != F_RDLCK && request.range->l_type != F_WRLCK) return kBadType;
  const FileLock wanted = TRY(RangeLock(handle, *request.range, request.owner));
  TRY(CheckPid(*request.range, wanted));
  std::optional<FileLock> held = file_locks_.Test(wanted);
  if (held && TRY(ReapIfOrphaned(*held))) held = file_locks_.Test(wanted);

  struct flock& answer = *request.conflict = *request.range;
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

Status Engine::Do(const request::LockWhole& request) {
  const int type = request.type;
  if (type != LOCK_SH && type != LOCK_EX && type != LOCK_UN) return Error{EINVAL};
  const Handle handle = TRY(descriptors_.Find(request.file));
  if (type != LOCK_UN && !handle.readable() && !handle.writable()) return Error{EBADF};
  FileLock wanted{handle.inode, FileLock::Kind::kFlock};
  wanted.open_file = handle.id;
  wanted.bytes = {0, kEndless};
  if (type == LOCK_SH) wanted.type = FileLock::Type::kShared;
  if (type == LOCK_EX) wanted.type = FileLock::Type::kExclusive;
  return TakeLock(handle, wanted, request.on_conflict);
}

Status Engine::Do(const request::StopWaiting& request) {
  if (request.owner.kind != RangeOwner::Kind::kOpenFile)
    file_locks_.StopWaiting({clients_.self(), identity_.ids().session, request.owner.name});
  return {};
}

// Nobody announces a holder's death, so the caller asks again after every nap.
Result<bool> Engine::AwaitLockRelease(uint32_t seen) {
  TRY(file_locks_.AwaitRelease(
      [&](const std::atomic<uint32_t>& releases) { return SleepOnLock(releases, seen); }));
  return true;
}

}  // namespace mssdfs
