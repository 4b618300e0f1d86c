// Requests that read and seek.
#include "ulibfs/data/update/mapped_change.h"
#include "ulibfs/device/memory/overlay.h"
#include "ulibfs/engine/engine.h"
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

}  // namespace

// The steps of these requests.
struct Engine::Reading {
  static Result<Handle> FindForReading(Engine& engine, int fd, Position position) {
    if (position && *position < 0) return kNegativeOffset;
    const Handle handle = TRY(engine.descriptors_.FindAny(fd));
    if (!handle.readable()) return Error{EBADF, "the descriptor is not open for reading"};
    return handle;
  }

  // Runs move(file, offset), which returns the new offset, after any write that is under way.
  static Result<uint64_t> MoveLocked(Engine& engine, const Handle& handle,
                                     FunctionRef<Result<uint64_t>(const File&, uint64_t)> move) {
    // The lock does not keep a descriptor that cannot write open, but no write gets in its way.
    if (!handle.writable()) return kStartOver;
    return engine.files_.WithFile(handle.inode, [&](const File& file) -> Result<uint64_t> {
      TRY(engine.descriptors_.CheckStillOpen(handle));
      const uint64_t moved = TRY(move(file, handle.file->offset.Claim()));
      handle.file->offset.Set(moved);
      return moved;
    });
  }

  // `read(source, offset)` returns how many bytes it read.
  template <typename Read>
  static Result<uint64_t> ReadAt(Engine& engine, const Handle& handle, Position position,
                                 uint64_t count, const Read& read) {
    if (handle.is_directory()) return Error{EISDIR};
    const FileOffset::Seen seen = position ? FileOffset::Seen{} : handle.file->offset.Load();
    if (MustWait(handle, seen)) return kOffsetInUse;
    const uint64_t offset = position ? *position : seen.offset();
    if (!position) TRY(FileOffset::CheckNotCeded(offset));
    if (engine.mounts_.MayBeClaimed(handle.inode)) [[unlikely]] {
      // A failure is the mapper's, whom the kernel tells.
      Ignore(engine.mounts_.SaveStores(handle.inode, Interval::Of(offset, count)));
    }
    const Result<uint64_t> done =
        engine.regions_.MayHaveWritableShadows(handle.inode)
            ? engine.files_.WithFile(handle.inode,
                                     [&](const File& file) {
                                       return read(Source{file.hot(), &file}, offset);
                                     })
            : engine.files_.Reading(handle.inode, [&](const InodeHot& hot) {
                return read(Source{hot, nullptr}, offset);
              });
    if (!done.ok()) [[unlikely]] {
      Ignore(InFile(handle.inode, done));
    }
    // Once closed, the file may have been deleted, and its pages given to another.
    TRY(engine.descriptors_.CheckStillOpen(handle));
    if (done.ok() && !position && !handle.file->offset.Move(seen, offset + *done))
      return kOffsetInUse;
    return done;
  }

  // For bytes that are read without FlashIo, which counts its own. Returns their number.
  static uint64_t CountBytePath(Engine& engine, Interval bytes) {
    engine.counters().Add(Counter::kReadByBytePath, bytes.size());
    return bytes.size();
  }

  static Result<uint64_t> ReadInto(Engine& engine, const Handle& handle, Source source,
                                   uint64_t offset, void* buffer, uint64_t count) {
    Files& files = engine.files_;
    const InodeHot& hot = source.hot;
    const Interval bytes = Clip(hot, offset, count);
    const Caching caching = handle.caching();
    if (hot.flash_pages != 0 && caching == Caching::kUse && files.router().background())
      TRY(files.flash_io().ReadAhead(handle.inode, files.ExtentsOf(hot), bytes));
    auto* const to = static_cast<std::byte*>(buffer);
    if (source.locked == nullptr && TRY(files.ReadOneExtent(hot, bytes, to)))
      return CountBytePath(engine, bytes);
    TRY(source.locked != nullptr ? ReadUnderMappings(*source.locked, bytes, to, caching)
                                 : files.flash_io().Read(files.ExtentsOf(hot), bytes, to, caching));
    return bytes.size();
  }

  static Result<uint64_t> ReadParts(Engine& engine, const Handle& handle, Source source,
                                    uint64_t offset, std::span<const iovec> parts) {
    uint64_t done = 0;
    for (const iovec& part : parts) {
      done += TRY(ReadInto(engine, handle, source, offset + done, part.iov_base,
                           std::min(part.iov_len, kMaxTransfer - done)));
    }
    return done;
  }

  // After kOffsetInUse. It looks the descriptor up again, so that the usual path keeps nothing for
  // it.
  [[gnu::noinline]] static Result<uint64_t> ReadLocked(Engine& engine, int fd,
                                                       std::span<const iovec> parts) {
    const Handle handle = TRY(FindForReading(engine, fd, {}));
    Ignore(engine.mounts_.SaveStores(handle.inode,
                                     {handle.file->offset.Load().offset(), kMaxFileBytes}));
    uint64_t done = 0;
    TRY(MoveLocked(engine, handle, [&](const File& file, uint64_t offset) -> Result<uint64_t> {
      TRY(FileOffset::CheckNotCeded(offset));
      done =
          TRY(InFile(handle.inode, ReadParts(engine, handle, {file.hot(), &file}, offset, parts)));
      return offset + done;
    }));
    return done;
  }

  static Result<uint64_t> Read(Engine& engine, int fd, void* buffer, size_t count,
                               Position position) {
    const Handle handle = TRY(FindForReading(engine, fd, position));
    TRY(CheckBuffer(buffer, count, position));
    const Result<uint64_t> done =
        ReadAt(engine, handle, position, count, [&](Source source, uint64_t offset) {
          return ReadInto(engine, handle, source, offset, buffer, count);
        });
    if (position || done.code() != kOffsetInUse.code) [[likely]] {
      return done;
    }
    const iovec whole{buffer, count};
    return ReadLocked(engine, fd, {&whole, 1});
  }

  // Keeps write-back away from the file's memory until it is closed or changed. Since this stops
  // before the zone is full, write-back always has something else to take.
  static Status PinIfRoomy(Engine& engine, const Handle& handle) {
    if (engine.storage_.memory().free_bytes() <= engine.storage_.watermarks().roomy()) return {};
    const Result<InodeHot> hot = engine.files_.PeekHot(handle.inode);
    if (!hot.ok() || hot->memory_pages == 0 || hot->data_end <= handle.file->viewed_end) return {};
    // Write-back looks for pins within the transaction that frees the pages.
    Transaction ordering(engine.storage_.journals());
    if (!TRY(ordering.TryLock(engine.storage_.journals().LockOf(handle.inode)))) return {};
    TRY(engine.descriptors_.CheckStillOpen(handle));
    handle.file->viewed_end = std::max(handle.file->viewed_end.load(), hot->data_end);
    return {};
  }

  [[gnu::noinline]] static Result<uint64_t> SeekLocked(Engine& engine, int fd, SeekRequest seek) {
    return MoveLocked(engine, TRY(engine.descriptors_.Find(fd)),
                      [&](const File& file, uint64_t offset) -> Result<uint64_t> {
                        TRY(FileOffset::CheckNotCeded(offset));
                        return seek.needs_file() ? seek.In(engine.storage_, file.hot())
                                                 : seek.From(offset);
                      });
  }

  [[gnu::noinline]] static Result<uint64_t> FindInFile(Engine& engine, InodeNumber inode,
                                                       SeekRequest seek) {
    return engine.files_.Reading(
        inode, [&](const InodeHot& hot) { return seek.In(engine.storage_, hot); });
  }
};

[[gnu::flatten]] Result<uint64_t> Engine::Do(const request::Read& request) {
  const auto read = [&](Position position) {
    return Reading::Read(*this, request.file, request.buffer.data, request.buffer.size, position);
  };
  // Each case is compiled by itself.
  return request.position ? read(*request.position) : read({});
}

Result<uint64_t> Engine::Do(const request::ReadVector& request) {
  const Handle handle = TRY(Reading::FindForReading(*this, request.file, request.position));
  const uint64_t total = TRY(TotalBytes(request.parts, request.count, request.position));
  if (total == 0) return total;
  const std::span all(request.parts, request.count);
  const auto read = [&](Source source, uint64_t offset) {
    return Reading::ReadParts(*this, handle, source, offset, all);
  };
  const Result<uint64_t> done = Reading::ReadAt(*this, handle, request.position, total, read);
  return done.code() == kOffsetInUse.code ? Reading::ReadLocked(*this, handle.fd, all) : done;
}

Result<uint64_t> Engine::Do(const request::View& request) {
  const Handle handle = TRY(Reading::FindForReading(*this, request.file, request.offset));
  const OutBuffer& scratch = request.scratch;
  TRY(CheckBuffer(scratch.data, scratch.size, request.offset));
  if (request.data == nullptr) return kNullBuffer;
  const std::atomic<uint64_t>& viewed_end = handle.file->viewed_end;
  if (request.offset + scratch.size > viewed_end) TRY(Reading::PinIfRoomy(*this, handle));
  const auto view = [&](Source source, uint64_t offset) -> Result<uint64_t> {
    const Interval bytes = Clip(source.hot, offset, scratch.size);
    const bool pinned = source.locked == nullptr && !bytes.empty() && bytes.end <= viewed_end &&
                        Overlay::Of(storage_.memory()) == nullptr;
    *request.data = pinned ? TRY(files_.ExtentsOf(source.hot).View(bytes)) : nullptr;
    if (*request.data != nullptr) return Reading::CountBytePath(*this, bytes);
    *request.data = scratch.data;
    return Reading::ReadInto(*this, handle, source, offset, scratch.data, scratch.size);
  };
  return Reading::ReadAt(*this, handle, request.offset, scratch.size, view);
}

Result<uint64_t> Engine::Do(const request::Seek& request) {
  const SeekRequest seek{static_cast<uint64_t>(request.offset), request.whence};
  const Handle handle = TRY(descriptors_.Find(request.file));
  if (seek.searches() && !handle.is_directory()) {
    TRY(SaveStores(handle.inode, {seek.distance, kMaxFileBytes}));
  } else if (seek.needs_file() && seek.whence != SEEK_END) {
    return Error{EINVAL, "unknown whence"};
  }
  const FileOffset::Seen seen = handle.file->offset.Load();
  if (MustWait(handle, seen)) return Reading::SeekLocked(*this, handle.fd, seek);
  TRY(FileOffset::CheckNotCeded(seen.offset()));
  const uint64_t offset = TRY(seek.needs_file() ? Reading::FindInFile(*this, handle.inode, seek)
                                                : seek.From(seen.offset()));
  TRY(descriptors_.CheckStillOpen(handle));
  if (handle.file->offset.Move(seen, offset)) return offset;
  return Reading::SeekLocked(*this, handle.fd, seek);
}

Result<uint64_t> Engine::Do(const request::CedeOffset& request) {
  const Handle handle = TRY(descriptors_.Find(request.file));
  uint64_t ceded = 0;
  const auto cede = [&](uint64_t offset) -> Result<uint64_t> {
    if (request.done != 0) return FileOffset::kCeded;
    if (offset == FileOffset::kBeingCeded) return Error{EALREADY};
    TRY(FileOffset::CheckNotCeded(ceded = offset));
    return FileOffset::kBeingCeded;
  };
  if (handle.writable()) {
    TRY(Reading::MoveLocked(*this, handle,
                            [&](const File& /*file*/, uint64_t offset) { return cede(offset); }));
    return ceded;
  }
  const FileOffset::Seen seen = handle.file->offset.Load();
  return handle.file->offset.Move(seen, TRY(cede(seen.offset()))) ? Result<uint64_t>(ceded)
                                                                  : kStartOver;
}

}  // namespace mssdfs
