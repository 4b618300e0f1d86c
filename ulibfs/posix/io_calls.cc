// The C API: reading and seeking.
#include <climits>
#include <cstring>
#include <span>
#include <vector>

#include "ulibfs/data/file/watermarks.h"
#include "ulibfs/data/read/read_ahead.h"
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/posix/mapped_files.h"
#include "ulibfs/posix/transfer.h"

namespace mssdfs {
namespace {

Interval Clip(const InodeHot& hot, uint64_t offset, uint64_t count) {
  const uint64_t begin = std::min(offset, hot.size());
  return {begin, std::min(begin + std::min(count, kMaxTransfer), hot.size())};
}

// A file at one moment. `locked` is null unless its bytes may be newer in a shadow.
struct Source {
  const InodeHot& hot;
  const File* locked;
};

// From a call that has changed nothing, and has met another at the open file's offset.
constexpr Error kOffsetInUse{EINPROGRESS};

// Whether a write may be using the offset.
bool MustWait(const Handle& handle, FileOffset::Seen seen) {
  return seen.claimed() && handle.writable();
}

// Runs move(file, offset), which returns the new offset, after any write that is under way.
Result<uint64_t> MoveLocked(Mount& mount, const Handle& handle,
                            FunctionRef<Result<uint64_t>(const File&, uint64_t)> move) {
  // The lock does not keep a descriptor that cannot write open, but no write gets in its way.
  if (!handle.writable()) return kStartOver;
  return mount.files.WithFile(handle.inode, [&](const File& file) -> Result<uint64_t> {
    TRY(CheckStillOpen(mount, handle));
    const uint64_t moved = TRY(move(file, handle.file->offset.Claim()));
    handle.file->offset.Set(moved);
    return moved;
  });
}

// `read(source, offset)` returns how many bytes it read.
template <typename Read>
Result<uint64_t> ReadAt(Mount& mount, const Handle& handle, Position position, const Read& read) {
  if (handle.is_directory()) return Error{EISDIR};
  const FileOffset::Seen seen = position ? FileOffset::Seen{} : handle.file->offset.Load();
  if (MustWait(handle, seen)) return kOffsetInUse;
  const uint64_t offset = position ? *position : seen.offset();
  const Result<uint64_t> done =
      mount.regions.MayHaveWritableShadows(handle.inode)
          ? mount.files.WithFile(handle.inode,
                                 [&](const File& file) {
                                   return read(Source{file.hot(), &file}, offset);
                                 })
          : mount.files.Reading(handle.inode, [&](const InodeHot& hot) {
              return read(Source{hot, nullptr}, offset);
            });
  // Once closed, the file may have been deleted, and its pages given to another.
  TRY(CheckStillOpen(mount, handle));
  if (done.ok() && !position && !handle.file->offset.Move(seen, offset + *done))
    return kOffsetInUse;
  return done;
}

Result<uint64_t> ReadInto(Mount& mount, const Handle& handle, Source source, uint64_t offset,
                          void* buffer, uint64_t count) {
  const InodeHot& hot = source.hot;
  const DataContext& context = mount.files.context();
  const Interval bytes = Clip(hot, offset, count);
  const Caching caching = CachingOf(handle);
  if (hot.flash_pages != 0 && caching == Caching::kUse)
    TRY(ReadAhead(context, handle.inode, hot, bytes));
  auto* const to = static_cast<std::byte*>(buffer);
  if (source.locked == nullptr && TRY(ReadOneExtent(context.storage, hot, bytes, to)))
    return bytes.size();
  TRY(source.locked != nullptr ? ReadUnderMappings(*source.locked, bytes, to, caching)
                               : ReadBytes(context, hot, bytes, to, caching));
  return bytes.size();
}

Result<uint64_t> ReadParts(Mount& mount, const Handle& handle, Source source, uint64_t offset,
                           std::span<const iovec> parts) {
  uint64_t done = 0;
  for (const iovec& part : parts) {
    done += TRY(ReadInto(mount, handle, source, offset + done, part.iov_base,
                         std::min(part.iov_len, kMaxTransfer - done)));
  }
  return done;
}

// After kOffsetInUse. It looks the descriptor up again, so that the usual path keeps nothing for
// it.
[[gnu::noinline]] Result<uint64_t> ReadLocked(Mount& mount, int fd, std::span<const iovec> parts) {
  const Handle handle = TRY(FindForTransfer(mount, fd, {}, false));
  uint64_t done = 0;
  TRY(MoveLocked(mount, handle, [&](const File& file, uint64_t offset) -> Result<uint64_t> {
    done = TRY(ReadParts(mount, handle, {file.hot(), &file}, offset, parts));
    return offset + done;
  }));
  return done;
}

Result<uint64_t> Read(Mount& mount, int fd, void* buffer, size_t count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, false));
  TRY(CheckBuffer(buffer, count, position));
  const Result<uint64_t> done =
      ReadAt(mount, handle, position, [&](Source source, uint64_t offset) {
        return ReadInto(mount, handle, source, offset, buffer, count);
      });
  if (position || done.code() != kOffsetInUse.code) [[likely]] {
    return done;
  }
  const iovec whole{buffer, count};
  return ReadLocked(mount, fd, {&whole, 1});
}

Result<uint64_t> Scatter(Mount& mount, int fd, const iovec* parts, int count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, false));
  const uint64_t total = TRY(TotalBytes(parts, count, position));
  if (total == 0) return total;
  const std::span all(parts, count);
  const Result<uint64_t> done =
      ReadAt(mount, handle, position, [&](Source source, uint64_t offset) {
        return ReadParts(mount, handle, source, offset, all);
      });
  return done.code() == kOffsetInUse.code ? ReadLocked(mount, fd, all) : done;
}

// Keeps write-back away from the file's memory until it is closed or changed. Since this stops
// before the zone is full, write-back always has something else to take.
Status PinIfRoomy(Mount& mount, const Handle& handle) {
  if (mount.storage.memory.free_bytes() <= Watermarks(mount.storage).roomy()) return {};
  const Result<InodeHot> hot = mount.files.Glimpse(handle.inode);
  if (!hot.ok() || hot->memory_pages == 0 || hot->data_end <= handle.file->viewed_end) return {};
  const Transaction locked = TRY(mount.storage.journal.Begin());
  TRY(CheckStillOpen(mount, handle));
  handle.file->viewed_end = std::max(handle.file->viewed_end.load(), hot->data_end);
  return {};
}

Result<uint64_t> View(Mount& mount, int fd, void* scratch, size_t count, off_t position,
                      const void** data) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, false));
  TRY(CheckBuffer(scratch, count, position));
  if (data == nullptr) return kNullBuffer;
  if (position + count > handle.file->viewed_end) TRY(PinIfRoomy(mount, handle));
  return ReadAt(mount, handle, position, [&](Source source, uint64_t offset) -> Result<uint64_t> {
    const Interval bytes = Clip(source.hot, offset, count);
    const bool pinned =
        source.locked == nullptr && !bytes.empty() && bytes.end <= handle.file->viewed_end;
    *data = pinned ? TRY(ViewBytes(mount.storage, source.hot, bytes)) : nullptr;
    if (*data != nullptr) return bytes.size();
    *data = scratch;
    return ReadInto(mount, handle, source, offset, scratch, count);
  });
}

struct SeekRequest {
  bool searches() const { return whence == SEEK_DATA || whence == SEEK_HOLE; }
  bool needs_file() const { return whence != SEEK_SET && whence != SEEK_CUR; }

  Result<uint64_t> From(uint64_t base) const {
    const uint64_t offset = (whence == SEEK_SET ? 0 : base) + distance;
    if (offset > kMaxFileBytes) return Error{EINVAL, "the offset is negative, or past 512 GiB"};
    return offset;
  }
  Result<uint64_t> In(const Storage& storage, const InodeHot& hot) const {
    if (!searches()) return From(hot.size());
    if (distance >= hot.size()) return Error{ENXIO};
    const Interval data{distance, std::max(distance, hot.data_end)};
    const uint64_t found = TRY(FindStored(storage, hot, data, whence == SEEK_DATA));
    if (whence == SEEK_DATA && found == data.end) return Error{ENXIO};
    return found;
  }

  uint64_t distance;
  int whence;
};

[[gnu::noinline]] Result<uint64_t> SeekLocked(Mount& mount, int fd, SeekRequest seek) {
  return MoveLocked(mount, TRY(FindHandle(mount, fd)), [&](const File& file, uint64_t offset) {
    return seek.needs_file() ? seek.In(mount.storage, file.hot()) : seek.From(offset);
  });
}

[[gnu::noinline]] Result<uint64_t> FindInFile(Mount& mount, InodeNumber inode, SeekRequest seek) {
  return mount.files.Reading(inode,
                             [&](const InodeHot& hot) { return seek.In(mount.storage, hot); });
}

Result<uint64_t> Seek(Mount& mount, int fd, SeekRequest seek) {
  const Handle handle = TRY(FindHandle(mount, fd));
  if (seek.searches() && !handle.is_directory()) {
    TRY(SaveStores(mount, handle.inode, {seek.distance, kMaxFileBytes}));
  } else if (seek.needs_file() && seek.whence != SEEK_END) {
    return Error{EINVAL, "unknown whence"};
  }
  const FileOffset::Seen seen = handle.file->offset.Load();
  if (MustWait(handle, seen)) return SeekLocked(mount, fd, seek);
  const uint64_t offset =
      TRY(seek.needs_file() ? FindInFile(mount, handle.inode, seek) : seek.From(seen.offset()));
  TRY(CheckStillOpen(mount, handle));
  return handle.file->offset.Move(seen, offset) ? offset : SeekLocked(mount, fd, seek);
}

}  // namespace
}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::IsServed;
using mssdfs::Mount;
using served::Op;

[[gnu::flatten]] ssize_t ulibfs_read(ulibfs_volume* volume, int fd, void* buffer, size_t count) {
  if (IsServed(volume)) return served::Read(volume, fd, buffer, count, {});
  return Call<ssize_t>(volume, {"read"},
                       [&](Mount& mount) { return mssdfs::Read(mount, fd, buffer, count, {}); });
}

[[gnu::flatten]] ssize_t ulibfs_pread(ulibfs_volume* volume, int fd, void* buffer, size_t count,
                                      off_t offset) {
  if (IsServed(volume)) return served::Read(volume, fd, buffer, count, offset);
  return Call<ssize_t>(volume, {"pread"}, [&](Mount& mount) {
    return mssdfs::Read(mount, fd, buffer, count, offset);
  });
}

ssize_t ulibfs_readv(ulibfs_volume* volume, int fd, const iovec* parts, int count) {
  if (IsServed(volume)) return served::Scatter(volume, fd, parts, count, {});
  return Call<ssize_t>(volume, {"readv"},
                       [&](Mount& mount) { return mssdfs::Scatter(mount, fd, parts, count, {}); });
}

ssize_t ulibfs_preadv(ulibfs_volume* volume, int fd, const iovec* parts, int count, off_t offset) {
  if (IsServed(volume)) return served::Scatter(volume, fd, parts, count, offset);
  return Call<ssize_t>(volume, {"preadv"}, [&](Mount& mount) {
    return mssdfs::Scatter(mount, fd, parts, count, offset);
  });
}

ssize_t ulibfs_pread_view(ulibfs_volume* volume, int fd, void* scratch, size_t count, off_t offset,
                          const void** data) {
  if (IsServed(volume)) return served::View(volume, fd, scratch, count, offset, data);
  return Call<ssize_t>(volume, {"pread"}, [&](Mount& mount) {
    return mssdfs::View(mount, fd, scratch, count, offset, data);
  });
}

off_t ulibfs_lseek(ulibfs_volume* volume, int fd, off_t offset, int whence) {
  if (IsServed(volume)) {
    return served::Forward(volume, {"lseek"},
                           {.op = Op::kSeek, .fd = fd, .flags = whence, .offset = offset});
  }
  return Call<off_t>(volume, {"lseek"}, [&](Mount& mount) {
    return mssdfs::Seek(mount, fd, {static_cast<uint64_t>(offset), whence});
  });
}
