// Requests that read and seek.
#include <climits>
#include <cstring>
#include <span>
#include <vector>

#include "ulibfs/data/files.h"
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/space/storage.h"
#include "ulibfs/volume/buffers.h"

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

// The parts of the engine that these requests use.
struct Layers {
  Storage& storage;
  Files& files;
  const Regions& regions;
  const Descriptors& descriptors;
};

Result<Handle> FindForReading(Layers layers, int fd, Position position) {
  if (position && *position < 0) return kNegativeOffset;
  const Handle handle = TRY(layers.descriptors.FindAny(fd));
  if (!handle.readable()) return Error{EBADF, "the descriptor is not open for reading"};
  return handle;
}

// Runs move(file, offset), which returns the new offset, after any write that is under way.
Result<uint64_t> MoveLocked(Layers layers, const Handle& handle,
                            FunctionRef<Result<uint64_t>(const File&, uint64_t)> move) {
  // The lock does not keep a descriptor that cannot write open, but no write gets in its way.
  if (!handle.writable()) return kStartOver;
  return layers.files.WithFile(handle.inode, [&](const File& file) -> Result<uint64_t> {
    TRY(layers.descriptors.CheckStillOpen(handle));
    const uint64_t moved = TRY(move(file, handle.file->offset.Claim()));
    handle.file->offset.Set(moved);
    return moved;
  });
}

// `read(source, offset)` returns how many bytes it read.
template <typename Read>
Result<uint64_t> ReadAt(Layers layers, const Handle& handle, Position position, const Read& read) {
  if (handle.is_directory()) return Error{EISDIR};
  const FileOffset::Seen seen = position ? FileOffset::Seen{} : handle.file->offset.Load();
  if (MustWait(handle, seen)) return kOffsetInUse;
  const uint64_t offset = position ? *position : seen.offset();
  const Result<uint64_t> done =
      layers.regions.MayHaveWritableShadows(handle.inode)
          ? layers.files.WithFile(handle.inode,
                                  [&](const File& file) {
                                    return read(Source{file.hot(), &file}, offset);
                                  })
          : layers.files.Reading(handle.inode, [&](const InodeHot& hot) {
              return read(Source{hot, nullptr}, offset);
            });
  // Once closed, the file may have been deleted, and its pages given to another.
  TRY(layers.descriptors.CheckStillOpen(handle));
  if (done.ok() && !position && !handle.file->offset.Move(seen, offset + *done))
    return kOffsetInUse;
  return done;
}

Result<uint64_t> ReadInto(Layers layers, const Handle& handle, Source source, uint64_t offset,
                          void* buffer, uint64_t count) {
  Files& files = layers.files;
  const InodeHot& hot = source.hot;
  const Interval bytes = Clip(hot, offset, count);
  const Caching caching = handle.caching();
  if (hot.flash_pages != 0 && caching == Caching::kUse && files.router().background())
    TRY(files.flash_io().ReadAhead(handle.inode, files.ExtentsOf(hot), bytes));
  auto* const to = static_cast<std::byte*>(buffer);
  if (source.locked == nullptr && TRY(files.ReadOneExtent(hot, bytes, to))) return bytes.size();
  TRY(source.locked != nullptr ? ReadUnderMappings(*source.locked, bytes, to, caching)
                               : files.flash_io().Read(files.ExtentsOf(hot), bytes, to, caching));
  return bytes.size();
}

Result<uint64_t> ReadParts(Layers layers, const Handle& handle, Source source, uint64_t offset,
                           std::span<const iovec> parts) {
  uint64_t done = 0;
  for (const iovec& part : parts) {
    done += TRY(ReadInto(layers, handle, source, offset + done, part.iov_base,
                         std::min(part.iov_len, kMaxTransfer - done)));
  }
  return done;
}

// After kOffsetInUse. It looks the descriptor up again, so that the usual path keeps nothing for
// it.
[[gnu::noinline]] Result<uint64_t> ReadLocked(Layers layers, int fd, std::span<const iovec> parts) {
  const Handle handle = TRY(FindForReading(layers, fd, {}));
  uint64_t done = 0;
  TRY(MoveLocked(layers, handle, [&](const File& file, uint64_t offset) -> Result<uint64_t> {
    done = TRY(ReadParts(layers, handle, {file.hot(), &file}, offset, parts));
    return offset + done;
  }));
  return done;
}

Result<uint64_t> Read(Layers layers, int fd, void* buffer, size_t count, Position position) {
  const Handle handle = TRY(FindForReading(layers, fd, position));
  TRY(CheckBuffer(buffer, count, position));
  const Result<uint64_t> done =
      ReadAt(layers, handle, position, [&](Source source, uint64_t offset) {
        return ReadInto(layers, handle, source, offset, buffer, count);
      });
  if (position || done.code() != kOffsetInUse.code) [[likely]] {
    return done;
  }
  const iovec whole{buffer, count};
  return ReadLocked(layers, fd, {&whole, 1});
}

Result<uint64_t> Scatter(Layers layers, int fd, const iovec* parts, int count, Position position) {
  const Handle handle = TRY(FindForReading(layers, fd, position));
  const uint64_t total = TRY(TotalBytes(parts, count, position));
  if (total == 0) return total;
  const std::span all(parts, count);
  const Result<uint64_t> done =
      ReadAt(layers, handle, position, [&](Source source, uint64_t offset) {
        return ReadParts(layers, handle, source, offset, all);
      });
  return done.code() == kOffsetInUse.code ? ReadLocked(layers, fd, all) : done;
}

// Keeps write-back away from the file's memory until it is closed or changed. Since this stops
// before the zone is full, write-back always has something else to take.
Status PinIfRoomy(Layers layers, const Handle& handle) {
  if (layers.storage.memory().free_bytes() <= layers.storage.watermarks().roomy()) return {};
  const Result<InodeHot> hot = layers.files.PeekHot(handle.inode);
  if (!hot.ok() || hot->memory_pages == 0 || hot->data_end <= handle.file->viewed_end) return {};
  // Write-back looks for pins within the transaction that frees the pages.
  const Transaction ordering = TRY(layers.storage.journal().Begin());
  TRY(layers.descriptors.CheckStillOpen(handle));
  handle.file->viewed_end = std::max(handle.file->viewed_end.load(), hot->data_end);
  return {};
}

Result<uint64_t> View(Layers layers, int fd, void* scratch, size_t count, off_t position,
                      const void** data) {
  const Handle handle = TRY(FindForReading(layers, fd, position));
  TRY(CheckBuffer(scratch, count, position));
  if (data == nullptr) return kNullBuffer;
  if (position + count > handle.file->viewed_end) TRY(PinIfRoomy(layers, handle));
  return ReadAt(layers, handle, position, [&](Source source, uint64_t offset) -> Result<uint64_t> {
    const Interval bytes = Clip(source.hot, offset, count);
    const bool pinned =
        source.locked == nullptr && !bytes.empty() && bytes.end <= handle.file->viewed_end;
    *data = pinned ? TRY(layers.files.ExtentsOf(source.hot).View(bytes)) : nullptr;
    if (*data != nullptr) return bytes.size();
    *data = scratch;
    return ReadInto(layers, handle, source, offset, scratch, count);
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
    const auto sought = whence == SEEK_DATA ? ExtentMap::Seek::kData : ExtentMap::Seek::kHole;
    const uint64_t found = TRY(ExtentMap(storage, hot).Find(data, sought));
    if (whence == SEEK_DATA && found == data.end) return Error{ENXIO};
    return found;
  }

  uint64_t distance;
  int whence;
};

[[gnu::noinline]] Result<uint64_t> SeekLocked(Layers layers, int fd, SeekRequest seek) {
  return MoveLocked(
      layers, TRY(layers.descriptors.Find(fd)), [&](const File& file, uint64_t offset) {
        return seek.needs_file() ? seek.In(layers.storage, file.hot()) : seek.From(offset);
      });
}

[[gnu::noinline]] Result<uint64_t> FindInFile(Layers layers, InodeNumber inode, SeekRequest seek) {
  return layers.files.Reading(inode,
                              [&](const InodeHot& hot) { return seek.In(layers.storage, hot); });
}

Result<uint64_t> Seek(Layers layers, RegionPager& pager, int fd, SeekRequest seek) {
  const Handle handle = TRY(layers.descriptors.Find(fd));
  if (seek.searches() && !handle.is_directory()) {
    TRY(pager.SaveStores(handle.inode, {seek.distance, kMaxFileBytes}));
  } else if (seek.needs_file() && seek.whence != SEEK_END) {
    return Error{EINVAL, "unknown whence"};
  }
  const FileOffset::Seen seen = handle.file->offset.Load();
  if (MustWait(handle, seen)) return SeekLocked(layers, fd, seek);
  const uint64_t offset =
      TRY(seek.needs_file() ? FindInFile(layers, handle.inode, seek) : seek.From(seen.offset()));
  TRY(layers.descriptors.CheckStillOpen(handle));
  return handle.file->offset.Move(seen, offset) ? offset : SeekLocked(layers, fd, seek);
}

}  // namespace

[[gnu::flatten]] Result<uint64_t> Engine::Do(const request::Read& request) {
  const auto read = [&](Position position) {
    return Read({storage_, files_, regions_, descriptors_}, request.file, request.buffer.data,
                request.buffer.size, position);
  };
  // Each case is compiled by itself.
  return request.position ? read(*request.position) : read({});
}

Result<uint64_t> Engine::Do(const request::ReadVector& request) {
  return Scatter({storage_, files_, regions_, descriptors_}, request.file, request.parts,
                 request.count, request.position);
}

Result<uint64_t> Engine::Do(const request::View& request) {
  return View({storage_, files_, regions_, descriptors_}, request.file, request.scratch.data,
              request.scratch.size, request.offset, request.data);
}

Result<uint64_t> Engine::Do(const request::Seek& request) {
  return Seek({storage_, files_, regions_, descriptors_}, pager_, request.file,
              {static_cast<uint64_t>(request.offset), request.whence});
}

}  // namespace mssdfs
