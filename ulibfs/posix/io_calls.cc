// The C API: reading, writing and seeking.
#include <climits>
#include <cstring>
#include <span>
#include <vector>

#include "ulibfs/data/writer.h"
#include "ulibfs/posix/open_close.h"

namespace mssdfs {
namespace {

// Linux moves no more than this in one call.
constexpr uint64_t kMaxTransfer = 0x7ffff000;

// Where a transfer starts: at an offset, or else at the descriptor's own, which it advances.
using Position = std::optional<off_t>;

Result<Handle> FindForTransfer(Mount& mount, int fd, Position position, bool writing) {
  if (position && *position < 0) return Error{EINVAL, "the offset is negative"};
  const Handle handle = TRY(FindAnyHandle(mount, fd));
  if (writing ? !handle.writable() : !handle.readable()) {
    return Error{EBADF, writing ? "the descriptor is not open for writing"
                                : "the descriptor is not open for reading"};
  }
  return handle;
}

Status CheckBuffer(const void* buffer, size_t count, Position position) {
  if (count > SSIZE_MAX || (buffer == nullptr && count != 0)) return Error{EFAULT};
  if (count > static_cast<uint64_t>(INT64_MAX - position.value_or(0))) return Error{EINVAL};
  return {};
}

Interval Clip(const InodeHot& hot, uint64_t offset, uint64_t count) {
  const uint64_t begin = std::min(offset, hot.size());
  return {begin, std::min(begin + std::min(count, kMaxTransfer), hot.size())};
}

// `read(hot, offset)` returns how many bytes it read.
template <typename Read>
Result<uint64_t> ReadAt(Mount& mount, const Handle& handle, Position position, const Read& read) {
  if (handle.is_directory()) return Error{EISDIR};
  const FileOffset::Seen seen = position ? FileOffset::Seen{} : handle.file->offset.Load();
  const uint64_t offset = position ? *position : seen.offset();
  const Result<uint64_t> done =
      mount.files.Reading(handle.inode, [&](const InodeHot& hot) { return read(hot, offset); });
  // Once closed, the file may have been deleted, and its pages given to another.
  TRY(CheckStillOpen(mount, handle));
  // If another reader took these bytes first, this one reads the next.
  if (done.ok() && !position && !handle.file->offset.Move(seen, offset + *done)) return kStartOver;
  return done;
}

Result<uint64_t> ReadInto(const Storage& storage, const InodeHot& hot, uint64_t offset,
                          void* buffer, uint64_t count) {
  const Interval bytes = Clip(hot, offset, count);
  TRY(ReadBytes(storage, hot, bytes, static_cast<std::byte*>(buffer)));
  return bytes.size();
}

Result<uint64_t> Read(Mount& mount, int fd, void* buffer, size_t count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, false));
  TRY(CheckBuffer(buffer, count, position));
  return ReadAt(mount, handle, position, [&](const InodeHot& hot, uint64_t offset) {
    return ReadInto(mount.storage, hot, offset, buffer, count);
  });
}

Result<uint64_t> WriteTo(Mount& mount, const Handle& handle, const void* buffer, size_t count,
                         Position position) {
  if (count == 0) return uint64_t{0};
  return ChangeContents(mount, handle, [&](const File& file) -> Result<uint64_t> {
    uint64_t offset = position ? *position : handle.file->offset.Load().offset();
    if ((handle.flags & O_APPEND) != 0) offset = file.hot().size();
    if (offset >= kMaxFileBytes) return Error{EFBIG, "a file can have at most 512 GiB"};
    const Interval bytes{offset, std::min(offset + std::min(count, kMaxTransfer), kMaxFileBytes)};
    const uint64_t done = TRY(WriteFile(file, bytes, static_cast<const std::byte*>(buffer)));
    if (!position) handle.file->offset.Set(offset + done);
    return done;
  });
}

Result<uint64_t> Write(Mount& mount, int fd, const void* buffer, size_t count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, true));
  TRY(CheckBuffer(buffer, count, position));
  return WriteTo(mount, handle, buffer, count, position);
}

Result<uint64_t> TotalBytes(const iovec* parts, int count, Position position) {
  if (count < 0 || count > IOV_MAX) return Error{EINVAL, "the count of buffers is out of range"};
  if (parts == nullptr && count != 0) return kNullBuffer;
  uint64_t total = 0;
  for (const iovec& part : std::span(parts, count)) {
    if (part.iov_len > SSIZE_MAX) return Error{EINVAL};
    TRY(CheckBuffer(part.iov_base, part.iov_len, 0));
    total = std::min(total + part.iov_len, kMaxTransfer);
  }
  TRY(CheckBuffer(&total, total, position));
  return total;
}

Result<uint64_t> Scatter(Mount& mount, int fd, const iovec* parts, int count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, false));
  const uint64_t total = TRY(TotalBytes(parts, count, position));
  if (total == 0) return total;
  return ReadAt(mount, handle, position,
                [&](const InodeHot& hot, uint64_t offset) -> Result<uint64_t> {
                  uint64_t done = 0;
                  for (const iovec& part : std::span(parts, count)) {
                    done += TRY(ReadInto(mount.storage, hot, offset + done, part.iov_base,
                                         std::min(part.iov_len, total - done)));
                  }
                  return done;
                });
}

// The parts are joined first, so that they are one write: one split, and all or nothing.
Result<uint64_t> Gather(Mount& mount, int fd, const iovec* parts, int count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, true));
  const uint64_t total = TRY(TotalBytes(parts, count, position));
  if (count == 1) return WriteTo(mount, handle, parts->iov_base, total, position);
  std::array<char, 2 * kPageBytes> small;
  std::vector<char> large(total > small.size() ? total : 0);
  char* joined = large.empty() ? small.data() : large.data();
  uint64_t done = 0;
  for (const iovec& part : std::span(parts, count)) {
    const uint64_t bytes = std::min(part.iov_len, total - done);
    std::copy_n(static_cast<const char*>(part.iov_base), bytes, joined + done);
    done += bytes;
  }
  return WriteTo(mount, handle, joined, total, position);
}

Result<uint64_t> View(Mount& mount, int fd, void* scratch, size_t count, off_t position,
                      const void** data) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, false));
  TRY(CheckBuffer(scratch, count, position));
  if (data == nullptr) return kNullBuffer;
  return ReadAt(mount, handle, position,
                [&](const InodeHot& hot, uint64_t offset) -> Result<uint64_t> {
                  const Interval bytes = Clip(hot, offset, count);
                  *data = bytes.empty() ? nullptr : TRY(ViewBytes(mount.storage, hot, bytes));
                  if (*data != nullptr) return bytes.size();
                  *data = scratch;
                  return ReadInto(mount.storage, hot, offset, scratch, count);
                });
}

Result<uint64_t> SeekStored(Mount& mount, const Handle& handle, off_t from, bool stored) {
  return mount.files.Reading(handle.inode, [&](const InodeHot& hot) -> Result<uint64_t> {
    const auto offset = static_cast<uint64_t>(from);
    if (offset >= hot.size()) return Error{ENXIO};
    const Interval data{offset, std::max(offset, hot.data_end)};
    const uint64_t found = TRY(FindStored(mount.storage, hot, data, stored));
    if (stored && found == data.end) return Error{ENXIO};
    return found;
  });
}

Result<uint64_t> Seek(Mount& mount, int fd, off_t distance, int whence) {
  const Handle handle = TRY(FindHandle(mount, fd));
  const FileOffset::Seen seen = handle.file->offset.Load();
  uint64_t offset = distance;
  if (whence == SEEK_CUR) {
    offset += seen.offset();
  } else if (whence == SEEK_END) {
    offset += TRY(mount.files.Reading(
        handle.inode, [](const InodeHot& hot) { return Result<uint64_t>(hot.size()); }));
  } else if ((whence == SEEK_DATA || whence == SEEK_HOLE) && !handle.is_directory()) {
    offset = TRY(SeekStored(mount, handle, distance, whence == SEEK_DATA));
  } else if (whence != SEEK_SET) {
    return Error{EINVAL, "unknown whence"};
  }
  if (offset > kMaxFileBytes) return Error{EINVAL, "the offset is negative, or past 512 GiB"};
  TRY(CheckStillOpen(mount, handle));
  if (offset != seen.offset() && !handle.file->offset.Move(seen, offset)) return kStartOver;
  return offset;
}

// Every call was durable when it returned.
Status Sync(Mount& mount, int fd) {
  TRY(FindHandle(mount, fd));
  return mount.storage.memory.persistence().Health();
}

}  // namespace
}  // namespace mssdfs

using mssdfs::Call;
using mssdfs::Mount;

ssize_t ulibfs_read(ulibfs_volume* volume, int fd, void* buffer, size_t count) {
  return Call<ssize_t>(volume, {"read"},
                       [&](Mount& mount) { return mssdfs::Read(mount, fd, buffer, count, {}); });
}

ssize_t ulibfs_pread(ulibfs_volume* volume, int fd, void* buffer, size_t count, off_t offset) {
  return Call<ssize_t>(volume, {"pread"}, [&](Mount& mount) {
    return mssdfs::Read(mount, fd, buffer, count, offset);
  });
}

ssize_t ulibfs_write(ulibfs_volume* volume, int fd, const void* buffer, size_t count) {
  return Call<ssize_t>(volume, {"write"},
                       [&](Mount& mount) { return mssdfs::Write(mount, fd, buffer, count, {}); });
}

ssize_t ulibfs_pwrite(ulibfs_volume* volume, int fd, const void* buffer, size_t count,
                      off_t offset) {
  return Call<ssize_t>(volume, {"pwrite"}, [&](Mount& mount) {
    return mssdfs::Write(mount, fd, buffer, count, offset);
  });
}

ssize_t ulibfs_readv(ulibfs_volume* volume, int fd, const iovec* parts, int count) {
  return Call<ssize_t>(volume, {"readv"},
                       [&](Mount& mount) { return mssdfs::Scatter(mount, fd, parts, count, {}); });
}

ssize_t ulibfs_preadv(ulibfs_volume* volume, int fd, const iovec* parts, int count, off_t offset) {
  return Call<ssize_t>(volume, {"preadv"}, [&](Mount& mount) {
    return mssdfs::Scatter(mount, fd, parts, count, offset);
  });
}

ssize_t ulibfs_writev(ulibfs_volume* volume, int fd, const iovec* parts, int count) {
  return Call<ssize_t>(volume, {"writev"},
                       [&](Mount& mount) { return mssdfs::Gather(mount, fd, parts, count, {}); });
}

ssize_t ulibfs_pwritev(ulibfs_volume* volume, int fd, const iovec* parts, int count, off_t offset) {
  return Call<ssize_t>(volume, {"pwritev"}, [&](Mount& mount) {
    return mssdfs::Gather(mount, fd, parts, count, offset);
  });
}

ssize_t ulibfs_pread_view(ulibfs_volume* volume, int fd, void* scratch, size_t count, off_t offset,
                          const void** data) {
  return Call<ssize_t>(volume, {"pread"}, [&](Mount& mount) {
    return mssdfs::View(mount, fd, scratch, count, offset, data);
  });
}

off_t ulibfs_lseek(ulibfs_volume* volume, int fd, off_t offset, int whence) {
  return Call<off_t>(volume, {"lseek"},
                     [&](Mount& mount) { return mssdfs::Seek(mount, fd, offset, whence); });
}

int ulibfs_fsync(ulibfs_volume* volume, int fd) {
  return Call(volume, {"fsync"}, [&](Mount& mount) { return mssdfs::Sync(mount, fd); });
}

int ulibfs_fdatasync(ulibfs_volume* volume, int fd) { return ulibfs_fsync(volume, fd); }
