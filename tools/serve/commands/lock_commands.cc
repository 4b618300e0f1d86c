// Commands on file locks.
#include "tools/serve/commands/job.h"

namespace mssdfs::service {
namespace {

using remote::Op;

// A holder that has died may not have been noticed yet.
template <typename Attempt>
Value Lock(Job& job, bool client_waits, const Attempt& attempt) {
  if (const Value first = Checked(attempt()); first.code() != EAGAIN) return first;
  job.controller.sessions.Reap();
  if (client_waits) job.controller.lock_waits.Add(job.session);
  return Checked(attempt());
}

Value TestRange(Job& job, struct flock* range) {
  job.controller.sessions.Reap();
  TRY(Checked(ulibfs_fcntl(job.volume(), job.fd, job.command.flags, range)));
  return job.Filled<struct flock>([&](struct flock* answer) {
    if (answer != nullptr) *answer = *range;
    return 0;
  });
}

// Every user of a WAL index takes this lock before it maps the file: SQLite's "dead man's switch".
bool MarksWalIndex(const struct flock& range) {
  return range.l_type == F_RDLCK && range.l_whence == SEEK_SET && range.l_start == 128 &&
         range.l_len == 1;
}

Value SetProcessLock(Job& job, struct flock* range, bool waits) {
  Session& session = job.session;
  session.has_record_locks = true;
  const Value result =
      Lock(job, waits, [&] { return ulibfs_fcntl(job.volume(), job.fd, F_SETLK, range); });
  if (result.ok() && MarksWalIndex(*range)) job.file->NoteWalIndex();
  // Its end may have come while this ran, and so have missed the lock.
  if (session.ended) job.controller.sessions.Empty(session);
  if (!waits) return result;
  const bool blocked = result.code() == EAGAIN &&
                       ulibfs_fcntl(job.volume(), job.fd, F_GETLK, range) == 0 &&
                       range->l_type != F_UNLCK;
  TRY(job.controller.lock_waits.NoteBlocker(session, blocked ? range->l_pid : 0));
  return result;
}

Value LockRange(Job& job) {
  struct flock copy = {};
  struct flock* range = nullptr;
  if (const auto* given = job.Input<struct flock>()) range = &(copy = *given);
  const int command = job.command.flags;
  if (command == F_GETLK || command == F_OFD_GETLK) return TestRange(job, range);
  if (command == F_SETLK || command == F_SETLKW) {
    return SetProcessLock(job, range, command == F_SETLKW);
  }
  if (command != F_OFD_SETLK && command != F_OFD_SETLKW) return Error{EINVAL, "unknown command"};
  return Lock(job, command == F_OFD_SETLKW,
              [&] { return ulibfs_fcntl(job.volume(), job.fd, F_OFD_SETLK, range); });
}

Value LockWhole(Job& job) {
  const int operation = job.command.flags;
  return Lock(job, (operation & LOCK_NB) == 0,
              [&] { return ulibfs_flock(job.volume(), job.fd, operation | LOCK_NB); });
}

Value StopWaiting(Job& job) {
  TRY(job.controller.lock_waits.NoteBlocker(job.session, 0));
  return 0;
}

constexpr Rule kLockRules[] = {
    {Op::kLockRange, LockRange, {}, sizeof(struct flock), sizeof(struct flock)},
    {Op::kLockWhole, LockWhole},
    {Op::kStopWaiting, StopWaiting},
};

}  // namespace

std::span<const Rule> LockRules() { return kLockRules; }

}  // namespace mssdfs::service
