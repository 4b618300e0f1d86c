// Commands on file locks. The engine keeps the locks, and finds deadlocks.
#include "tools/serve/commands/job.h"

namespace mssdfs::service {
namespace {

// A holder that has died may not have been noticed yet, and closes no circle.
template <typename Request>
Status Lock(Job& job, const Request& request) {
  Request at_once = request;
  at_once.on_conflict = OnConflict::kFail;
  if (const Status first = job.engine().Call(at_once); first.code() != EAGAIN) return first;
  job.controller.sessions.Reap();
  if (request.on_conflict == OnConflict::kWait) job.controller.lock_waits.Add(job.session);
  return job.engine().Call(request);
}

// Every user of a WAL index takes this lock before it maps the file: SQLite's "dead man's switch".
bool MarksWalIndex(const request::LockRange& request) {
  const struct flock& range = *request.range;
  return request.owner.kind == RangeOwner::Kind::kProcess && range.l_type == F_RDLCK &&
         range.l_whence == SEEK_SET && range.l_start == 128 && range.l_len == 1;
}

}  // namespace

Status Serve(Job& job, const request::LockRange& request) {
  if (request.owner.kind == RangeOwner::Kind::kOpenFile) return Lock(job, request);
  // Every command reads that cache line.
  if (!job.session.has_record_locks) job.session.has_record_locks = true;
  const Status status = Lock(job, request);
  if (status.ok() && MarksWalIndex(request)) job.file()->NoteWalIndex();
  // Its end may have come while this ran, and so have missed the lock.
  if (job.session.ended) job.controller.sessions.Empty(job.session);
  return status;
}

Status Serve(Job& job, const request::TestRange& request) {
  job.controller.sessions.Reap();
  return job.engine().Call(request);
}

Status Serve(Job& job, const request::LockWhole& request) { return Lock(job, request); }

}  // namespace mssdfs::service
