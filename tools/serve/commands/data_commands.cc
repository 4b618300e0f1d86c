// Commands on a file's contents and status.
#include <cstring>

#include "tools/serve/commands/job.h"

namespace mssdfs::service {
namespace {

// The queue keeps anything else from moving the offset meanwhile.
uint64_t OffsetOf(const Job& job) { return job.file()->handle().file->offset.Load().offset(); }

Result<uint64_t> SizeOf(const Job& job) {
  TRY(job.file()->Describe(job.file()->record()));
  return job.file()->record().status.st_size;
}

// Says where the bytes went.
Result<uint64_t> Wrote(Job& job, const request::Write& request, uint64_t done) {
  if (!request.position) {
    job.reply.offset = OffsetOf(job) - done;
  } else if ((job.file()->handle().file->flags & O_APPEND) != 0) {
    job.reply.offset = TRY(SizeOf(job)) - done;
  } else {
    job.reply.offset = *request.position;
  }
  return done;
}

// Runs a request that takes `name` from whatever has it.
template <typename Request>
Status TakeName(Job& job, Target name, const Request& request) {
  name.flags = AT_SYMLINK_NOFOLLOW;
  struct stat victim = {};
  const bool last = job.engine().Call(request::Stat{name, &victim}).ok() &&
                    (victim.st_nlink == 1 || S_ISDIR(victim.st_mode));
  TRY(job.engine().Call(request));
  if (last) job.controller.files.Forget(victim.st_ino);
  return {};
}

}  // namespace

Result<uint64_t> Serve(Job& job, const request::Read& request) {
  if (job.file() != nullptr)
    job.reply.offset = request.position ? *request.position : OffsetOf(job);
  return job.engine().Call(request);
}

// It moves the offset past the rest in the same turn. The client fetches those by position.
Result<uint64_t> Serve(Job& job, const request::StartLongRead& request) {
  const uint64_t done = TRY(Serve(job, request::Read{request.file, request.buffer, {}}));
  if (done != remote::kBulkBytes || request.total <= done) return done;
  job.reply.skipped = std::min(std::min(request.total, kMaxTransfer) - done,
                               SubtractOrZero(TRY(SizeOf(job)), OffsetOf(job)));
  TRY(job.engine().Call(
      request::Seek{request.file, static_cast<off_t>(job.reply.skipped), SEEK_CUR}));
  return done;
}

Result<uint64_t> Serve(Job& job, const request::Write& request) {
  return Wrote(job, request, TRY(job.engine().Call(request)));
}

Result<uint64_t> WriteFromRing(Job& job, const request::Write& request) {
  if (!TRY(job.engine().WriteIfOneCopy(request))) return uint64_t{0};
  return Wrote(job, request, request.buffer.size);
}

// A mapping's stores. Other clients' bytes between them stay, and the file does not grow.
Status Serve(Job& job, const request::Merge& request) {
  if (job.queue == nullptr) return kNotForWriting;
  if (!job.file()->has_lease()) return Error{EBADF, "the descriptor has no lease on the file"};
  if (request.versions.data == nullptr || request.versions.size > remote::kSlotDataBytes) {
    return Error{EPROTO, "the command's data has the wrong size"};
  }
  const size_t given = request.versions.size / 2;
  const auto* const stored = static_cast<const std::byte*>(request.versions.data);
  const std::byte* const before = stored + given;
  std::vector<std::byte> merged(given);
  const auto merging = job.controller.merges.ForMerge();
  const uint64_t count =
      TRY(job.engine().Call(request::Read{request.lease, {merged.data(), given}, request.offset}));
  const auto write = [&](Interval run) -> Status {
    while (!run.empty()) {
      run.begin += TRY(job.engine().Call(request::Write{
          request.lease, {&merged[run.begin], run.size()}, request.offset + run.begin}));
    }
    return {};
  };

  // Stores that are less than a page apart go in one write.
  Interval run;
  for (uint64_t at = 0; at < count; at++) {
    if (stored[at] == before[at]) continue;
    merged[at] = stored[at];
    if (run.empty() || at - run.end >= kPageBytes) TRY(write(std::exchange(run, {at, at})));
    run.end = at + 1;
  }
  return write(run);
}

Status Serve(Job& job, const request::Truncate& request) {
  TRY(job.engine().Call(request));
  struct stat status = {};
  if (job.engine().Call(request::Stat{request.file, &status}).ok()) job.reply.inode = status.st_ino;
  return {};
}

Status Serve(Job& job, const request::StatFile& request) {
  if (job.file() == nullptr) return Error{EBADF};
  TRY(job.file()->Describe(job.file()->record()));
  if (request.status == nullptr) return kNullBuffer;
  *request.status = job.file()->record().status;
  return {};
}

// An attempt that lost a race may have left another directory's name in the entry.
Status Serve(Job& job, const request::Unlink& request) {
  return TakeName(job, request.name, request);
}

Status Serve(Job& job, const request::Rename& request) {
  return TakeName(job, request.to, request);
}

}  // namespace mssdfs::service
