// The C API on a served volume: the calls on files that are more than one plain command.
#include <cstring>
#include <vector>

#include "ulibfs/posix/directory_stream.h"
#include "ulibfs/posix/served_mount.h"
#include "ulibfs/posix/transfer.h"

namespace mssdfs::served {
namespace {

using remote::Request;

Request Transfer(Op op, int fd, Position position, uint8_t options) {
  if (position) options |= remote::kAtOffset;
  return {.op = op, .options = options, .fd = fd, .offset = position.value_or(0)};
}

Result<uint64_t> ReadInto(ServedMount& mount, Request request, void* buffer, size_t count) {
  // The service finds the fault, after whatever it would report first.
  if (count > SSIZE_MAX) buffer = nullptr;
  count = std::min(count, kMaxTransfer);
  request.length = static_cast<int64_t>(count);
  for (uint64_t done = 0;;) {
    request.output = static_cast<char*>(buffer) + done;
    request.output_room = count - done;
    const Result<remote::Reply> reply = mount.Ask(request);
    if (!reply.ok()) return done != 0 ? Result<uint64_t>(done) : reply.error();
    done += reply->value;
    if (done == count || reply->value != remote::kBulkBytes) return done;
    if ((request.options & remote::kAtOffset) == 0) {
      // The file's own offset has moved once, for the whole call.
      if (reply->skipped == 0) return done;
      count = std::min(count, done + reply->skipped);
      request.options |= remote::kAtOffset;
    }
    request.offset = static_cast<int64_t>(reply->offset) + reply->value;
  }
}

// One command, however much is left over, so that what it writes is all or nothing as promised.
Result<uint64_t> WriteFrom(ServedMount& mount, Request request, const void* buffer, size_t count) {
  request.input = count > SSIZE_MAX ? nullptr : buffer;
  request.input_bytes = count;
  return static_cast<uint64_t>(TRY(mount.Ask(request)).value);
}

// A bad descriptor is reported before bad buffers.
Result<uint64_t> CheckParts(ServedMount& mount, const Request& empty, const iovec* parts, int count,
                            Position position) {
  const Result<uint64_t> total = TotalBytes(parts, count, position);
  if (!total.ok()) TRY(mount.Ask(empty));
  return total;
}

// Whoever guards a mapping with a lock on its file sees the stores of the last holder.
Result<int64_t> Lock(ServedMount& mount, const Request& request, bool wait) {
  const uint32_t mapped = TRY(mount.WriteBackStores(request.fd));
  const Result<remote::Reply> reply =
      wait ? mount.client->AskUntilFree(request, HandlersRestart) : mount.client->Ask(request);
  if (mapped != 0 && (reply.ok() || reply.code() == EAGAIN))
    TRY(mount.mappings.RefreshForLock(mapped));
  return TRY(reply).value;
}

Result<DIR*> StreamFor(ServedMount& mount, int fd) {
  // With no room for an entry, this only checks the descriptor.
  TRY(mount.Ask({.op = Op::kReadEntry, .fd = fd}));
  return NewStream(fd);
}

}  // namespace

ssize_t Read(ulibfs_volume* volume, int fd, void* buffer, size_t count, Position position) {
  return ServedCall<ssize_t>(volume, {position ? "pread" : "read"}, [&](ServedMount& mount) {
    return ReadInto(mount, Transfer(Op::kRead, fd, position, 0), buffer, count);
  });
}

ssize_t Write(ulibfs_volume* volume, int fd, const void* buffer, size_t count, Position position) {
  return ServedCall<ssize_t>(volume, {position ? "pwrite" : "write"}, [&](ServedMount& mount) {
    return WriteFrom(mount, Transfer(Op::kWrite, fd, position, 0), buffer, count);
  });
}

ssize_t Scatter(ulibfs_volume* volume, int fd, const iovec* parts, int count, Position position) {
  const Request request = Transfer(Op::kRead, fd, position, remote::kVectored);
  return ServedCall<ssize_t>(
      volume, {position ? "preadv" : "readv"}, [&](ServedMount& mount) -> Result<uint64_t> {
        const uint64_t total = TRY(CheckParts(mount, request, parts, count, position));
        const auto joined = std::make_unique_for_overwrite<char[]>(total);
        const uint64_t read = TRY(ReadInto(mount, request, joined.get(), total));
        uint64_t done = 0;
        for (const iovec& part : std::span(parts, count)) {
          const uint64_t bytes = std::min(part.iov_len, read - done);
          std::copy_n(joined.get() + done, bytes, static_cast<char*>(part.iov_base));
          done += bytes;
        }
        return done;
      });
}

ssize_t Gather(ulibfs_volume* volume, int fd, const iovec* parts, int count, Position position) {
  const Request request = Transfer(Op::kWrite, fd, position, 0);
  return ServedCall<ssize_t>(
      volume, {position ? "pwritev" : "writev"}, [&](ServedMount& mount) -> Result<uint64_t> {
        const uint64_t total =
            std::min(TRY(CheckParts(mount, request, parts, count, position)), remote::kBulkBytes);
        const auto joined = std::make_unique_for_overwrite<char[]>(total);
        uint64_t done = 0;
        for (const iovec& part : std::span(parts, count)) {
          const uint64_t bytes = std::min(part.iov_len, total - done);
          std::copy_n(static_cast<const char*>(part.iov_base), bytes, joined.get() + done);
          done += bytes;
        }
        return WriteFrom(mount, request, joined.get(), total);
      });
}

ssize_t View(ulibfs_volume* volume, int fd, void* scratch, size_t count, off_t offset,
             const void** data) {
  return ServedCall<ssize_t>(volume, {"pread"}, [&](ServedMount& mount) -> Result<uint64_t> {
    const uint64_t done = TRY(ReadInto(mount, Transfer(Op::kRead, fd, offset, 0), scratch, count));
    if (data == nullptr) return kNullBuffer;
    *data = scratch;
    return done;
  });
}

int Control(ulibfs_volume* volume, int fd, int command, void* argument) {
  const bool testing = command == F_GETLK || command == F_OFD_GETLK;
  const bool waits = command == F_SETLKW || command == F_OFD_SETLKW;
  if (!testing && !waits && command != F_SETLK && command != F_OFD_SETLK) {
    const auto number = static_cast<uint32_t>(reinterpret_cast<uintptr_t>(argument));
    return ForwardInt(volume, {"fcntl"},
                      {.op = Op::kControl, .fd = fd, .flags = command, .mode = number});
  }
  return ServedCall(volume, {"fcntl"}, [&](ServedMount& mount) {
    return Lock(mount,
                {.op = Op::kLockRange,
                 .fd = fd,
                 .flags = command,
                 .input = argument,
                 .input_bytes = sizeof(struct flock),
                 .output = testing ? argument : nullptr,
                 .output_room = sizeof(struct flock)},
                waits);
  });
}

int LockWhole(ulibfs_volume* volume, int fd, int operation) {
  return ServedCall(volume, {"flock"}, [&](ServedMount& mount) {
    return Lock(mount, {.op = Op::kLockWhole, .fd = fd, .flags = operation},
                (operation & LOCK_NB) == 0);
  });
}

int Identify(ulibfs_volume* volume, int dirfd, const char* path, uint64_t* id,
             struct stat* status) {
  return ServedCall(volume, {"identify", path}, [&](ServedMount& mount) -> Status {
    remote::Identification found{};
    TRY(mount.Ask({.op = Op::kIdentify,
                   .fd = dirfd,
                   .path = path,
                   .output = &found,
                   .output_room = sizeof(found)}));
    if (id == nullptr) return kNullBuffer;
    *id = found.id;
    if (status != nullptr) *status = found.status;
    return {};
  });
}

ssize_t WayOut(ulibfs_volume* volume, int dirfd, const char* path, bool follow, char* rest,
               size_t size, int* links) {
  return ServedCall<ssize_t>(volume, {"resolve", path}, [&](ServedMount& mount) -> Result<size_t> {
    const auto way = std::make_unique<remote::WayOut>();
    TRY(mount.Ask({.op = Op::kWayOut,
                   .fd = dirfd,
                   .path = path,
                   .flags = follow ? 1 : 0,
                   .output = way.get(),
                   .output_room = sizeof(*way)}));
    const size_t bytes = strnlen(way->rest.data(), way->rest.size() - 1);
    *links += way->links;
    if (bytes >= size) return Error{ENAMETOOLONG};
    *std::copy_n(way->rest.data(), bytes, rest) = '\0';
    return bytes;
  });
}

DIR* OpenStream(ulibfs_volume* volume, int fd) {
  return ServedCall<DIR*>(volume, {"fdopendir"},
                          [&](ServedMount& mount) { return StreamFor(mount, fd); });
}

DIR* OpenDirectory(ulibfs_volume* volume, const char* path) {
  return ServedCall<DIR*>(volume, {"opendir", path}, [&](ServedMount& mount) -> Result<DIR*> {
    const Request open{.op = Op::kOpen, .path = path, .flags = O_RDONLY | O_DIRECTORY | O_CLOEXEC};
    const auto fd = static_cast<int>(TRY(mount.Ask(open)).value);
    const Result<DIR*> stream = NewStream(fd);
    if (!stream.ok()) Ignore(mount.Ask({.op = Op::kClose, .fd = fd}));
    return stream;
  });
}

dirent* ReadStream(ulibfs_volume* volume, DIR* stream) {
  // The end of the stream is told from a failure by errno alone.
  const int old_errno = errno;
  return ServedCall<dirent*>(volume, {"readdir"}, [&](ServedMount& mount) -> Result<dirent*> {
    const int fd = TRY(DescriptorOf(stream));
    dirent* entry = &StreamOf(stream)->entry;
    const remote::Reply reply = TRY(mount.Ask(
        {.op = Op::kReadEntry, .fd = fd, .output = entry, .output_room = sizeof(*entry)}));
    errno = old_errno;
    return reply.value != 0 ? entry : nullptr;
  });
}

}  // namespace mssdfs::served
