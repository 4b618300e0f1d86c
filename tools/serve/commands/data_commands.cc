// Commands on an open file's contents.
#include <vector>

#include "tools/serve/commands/job.h"
#include "ulibfs/posix/directory_stream.h"
#include "ulibfs/posix/transfer.h"

namespace mssdfs::service {
namespace {

using remote::Op;
using Order = Rule::Order;

// The queue keeps anything else from moving the offset meanwhile.
uint64_t OffsetOf(const Job& job) { return job.file->handle().file->offset.Load().offset(); }

// Moves the offset past the rest of a long read in the same turn. The client fetches those by
// position.
Status Skip(Job& job, uint64_t most) {
  TRY(job.file->Describe(job.file->record()));
  job.reply.skipped =
      std::min(most, SubtractOrZero(job.file->record().status.st_size, OffsetOf(job)));
  TRY(Checked(ulibfs_lseek(job.volume(), job.fd, job.reply.skipped, SEEK_CUR)));
  return {};
}

Value Read(Job& job) {
  const iovec part{job.Output<void>(), job.command.output_room};
  const off_t offset = job.command.offset;
  const bool vectored = job.has(remote::kVectored);
  if (job.has(remote::kAtOffset)) {
    job.reply.offset = offset;
    return job.Produced(
        vectored ? ulibfs_preadv(job.volume(), job.fd, &part, 1, offset)
                 : ulibfs_pread(job.volume(), job.fd, part.iov_base, part.iov_len, offset));
  }
  if (job.file != nullptr) job.reply.offset = OffsetOf(job);
  const int64_t done =
      TRY(job.Produced(vectored ? ulibfs_readv(job.volume(), job.fd, &part, 1)
                                : ulibfs_read(job.volume(), job.fd, part.iov_base, part.iov_len)));
  if (done == remote::kBulkBytes && job.command.length > done) {
    TRY(Skip(job, std::min<uint64_t>(job.command.length, kMaxTransfer) - done));
  }
  return done;
}

// Says where the bytes went.
Value Wrote(Job& job, int64_t done) {
  if (!job.has(remote::kAtOffset)) {
    job.reply.offset = OffsetOf(job) - done;
  } else if ((job.file->handle().file->flags & O_APPEND) != 0) {
    TRY(job.file->Describe(job.file->record()));
    job.reply.offset = job.file->record().status.st_size - done;
  } else {
    job.reply.offset = job.command.offset;
  }
  return done;
}

Value Write(Job& job) {
  const void* bytes = job.Input<void>();
  const uint32_t count = job.command.input_bytes;
  return Wrote(
      job, TRY(Checked(job.has(remote::kAtOffset)
                           ? ulibfs_pwrite(job.volume(), job.fd, bytes, count, job.command.offset)
                           : ulibfs_write(job.volume(), job.fd, bytes, count))));
}

// A mapping's stores. Other clients' bytes between them stay, and the file does not grow.
Value Merge(Job& job) {
  if (job.queue == nullptr) return Error{EBADF, "the descriptor is not open for writing"};
  if (!job.file->has_lease()) return Error{EBADF, "the descriptor has no lease on the file"};
  if (job.has(remote::kNullInput) || job.command.input_bytes > remote::kSlotDataBytes) {
    return Error{EPROTO, "the command's data has the wrong size"};
  }
  const size_t given = job.command.input_bytes / 2;
  const std::byte* stored = job.data;
  const std::byte* before = job.data + given;
  std::vector<std::byte> merged(given);
  const off_t offset = job.command.offset;
  const std::shared_lock merging(job.controller.merges);
  const int64_t count =
      TRY(Checked(ulibfs_pread(job.volume(), job.fd, merged.data(), given, offset)));
  const auto write = [&](Interval run) -> Status {
    while (!run.empty()) {
      run.begin += TRY(Checked(ulibfs_pwrite(job.volume(), job.fd, &merged[run.begin], run.size(),
                                             offset + static_cast<off_t>(run.begin))));
    }
    return {};
  };
  // Stores that are less than a page apart go in one write.
  Interval run;
  for (uint64_t at = 0; at < static_cast<uint64_t>(count); at++) {
    if (stored[at] == before[at]) continue;
    merged[at] = stored[at];
    if (run.empty() || at - run.end >= kPageBytes) TRY(write(std::exchange(run, {at, at})));
    run.end = at + 1;
  }
  TRY(write(run));
  return 0;
}

Value Seek(Job& job) {
  return Checked(ulibfs_lseek(job.volume(), job.fd, job.command.offset, job.command.flags));
}

Value Sync(Job& job) { return Checked(ulibfs_fsync(job.volume(), job.fd)); }

Value Resize(Job& job) {
  return Checked(ulibfs_ftruncate(job.volume(), job.fd, job.command.length));
}

Value Allocate(Job& job) {
  return Checked(ulibfs_fallocate(job.volume(), job.fd, job.command.flags, job.command.offset,
                                  job.command.length));
}

Value SwapRange(Job& job) {
  return Checked(ulibfs_swap_range(job.volume(), job.fd, job.command.offset, job.other_fd,
                                   job.command.other_offset, job.command.length));
}

Value StatFile(Job& job) {
  if (job.file == nullptr) return Error{EBADF};
  TRY(job.file->Describe(job.file->record()));
  if (job.has(remote::kNullOutput)) return kNullBuffer;
  return job.Filled<struct stat>([&](struct stat* status) {
    *status = job.file->record().status;
    return 0;
  });
}

// What follows a name may be left from an attempt that read a page of another directory.
void ClearPadding(dirent& entry) {
  char* start = reinterpret_cast<char*>(&entry);
  char* name = start + offsetof(dirent, d_name);
  std::fill(name + std::strlen(name), start + entry.d_reclen, 0);
}

Value List(Job& job) {
  const int64_t bytes = TRY(job.Produced(
      ulibfs_graft_list(job.volume(), job.fd, job.Output<void>(), job.command.output_room)));
  for (int64_t at = 0; at < bytes;) {
    auto& entry = *reinterpret_cast<dirent*>(job.data + at);
    ClearPadding(entry);
    at += entry.d_reclen;
  }
  return bytes;
}

// With no room for an entry, it only checks that the descriptor can be a stream's.
Value ReadEntry(Job& job) {
  if (!TRY(FindHandle(job.controller.engine.mount(), job.fd)).is_directory()) return Error{ENOTDIR};
  if (job.command.output_room < sizeof(dirent)) return 0;
  Stream stream{job.fd, {}};
  errno = 0;
  if (ulibfs_readdir(job.volume(), reinterpret_cast<DIR*>(&stream)) == nullptr) {
    return Checked(errno != 0 ? -1 : 0);
  }
  ClearPadding(stream.entry);
  std::memcpy(job.data, &stream.entry, stream.entry.d_reclen);
  return job.Produced(stream.entry.d_reclen);
}

constexpr Rule kDataRules[] = {
    {Op::kRead, Read, Order::kReads, Rule::kAnySize},
    {Op::kWrite, Write, Order::kWrites, 0, Rule::kAnySize},
    {Op::kMerge, Merge, Order::kWrites, 0, Rule::kAnySize},
    {Op::kSeek, Seek, Order::kLooks},
    {Op::kSync, Sync},
    {Op::kResize, Resize, Order::kWrites},
    {Op::kAllocate, Allocate, Order::kWrites},
    {Op::kSwapRange, SwapRange, Order::kChanges},
    {Op::kStatFile, StatFile, Order::kLooks, sizeof(struct stat)},
    {Op::kList, List, Order::kReads, Rule::kAnySize},
    {Op::kReadEntry, ReadEntry, Order::kReads, Rule::kAnySize},
};

}  // namespace

Value WriteFromRing(Job& job, const std::byte* shared) {
  const uint32_t count = job.command.input_bytes;
  const Position position = job.has(remote::kAtOffset) ? Position(job.command.offset) : Position();
  if (!TRY(WriteIfOneCopy(job.controller.engine.mount(), job.fd, shared, count, position)))
    return 0;
  return Wrote(job, count);
}

std::span<const Rule> DataRules() { return kDataRules; }

}  // namespace mssdfs::service
