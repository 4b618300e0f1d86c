// Requests that change a file's size and which storage it has.
#include <linux/falloc.h>

#include "ulibfs/data/resize.h"
#include "ulibfs/data/write/clone_range.h"
#include "ulibfs/data/write/swap_range.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/names/attributes.h"

namespace mssdfs {
namespace {

constexpr Error kNegativeLength{EINVAL, "the length is negative"};
constexpr Error kTooLarge{EFBIG, "a file can have at most 512 GiB"};

Result<Handle> FindForSwap(const Descriptors& descriptors, int fd, off_t offset) {
  const Handle handle = TRY(descriptors.Find(fd));
  if (handle.is_directory()) return Error{EISDIR};
  if (handle.access() != O_RDWR || (handle.flags & O_APPEND) != 0) {
    return Error{EBADF, "both descriptors must be open for reading and writing, without O_APPEND"};
  }
  if (offset < 0 || offset % kPageBytes != 0) {
    return Error{EINVAL, "the offsets must be multiples of 4096"};
  }
  return handle;
}

// The bytes of the source, by the rules of FICLONERANGE.
Result<Interval> BytesToClone(const request::CloneRange& request, const File& from,
                              const File& to) {
  const uint64_t size = from.hot().size();
  const Interval bytes = request.length == 0
                             ? Interval{static_cast<uint64_t>(request.from_offset), size}
                             : Interval::Of(request.from_offset, request.length);
  if (bytes.begin > size || bytes.end > size)
    return Error{EINVAL, "the range reaches past the end of the source"};
  const Interval target = Interval::Of(request.to_offset, bytes.size());
  if (target.end > kMaxFileBytes) return kTooLarge;
  if (bytes.size() % kPageBytes != 0 && (bytes.end != size || target.end < to.hot().size()))
    return Error{EINVAL, "the length must be a multiple of 4096, unless both files end there"};
  if (from.number() == to.number() &&
      !bytes.Outer(kPageBytes).Within(target.Outer(kPageBytes)).empty())
    return Error{EINVAL, "the two ranges overlap"};
  return bytes;
}

}  // namespace

Status Engine::DropPrivileges(const File& file) {
  if (!MayLosePrivileges(file)) return {};
  return DropSetIdBits(storage_, identity_.effective(), file.number());
}

Status Engine::BeginChange(const Handle& handle, const File& file) {
  TRY(descriptors_.CheckStillOpen(handle));
  return DropPrivileges(file);
}

Status Engine::Resize(const Handle& handle, off_t size) {
  if (static_cast<uint64_t>(size) > kMaxFileBytes) return kTooLarge;
  const auto resize = [&](const File& file) -> Status {
    TRY(BeginChange(handle, file));
    return Truncate(file, size);
  };
  return ChangeData(handle.inode, {static_cast<uint64_t>(size), kMaxFileBytes}, [&] {
    return reclaimer_.RetryWhenFull([&] { return files_.WithFile(handle.inode, resize); });
  });
}

Status Engine::Do(const request::Resize& request) {
  if (request.length < 0) return kNegativeLength;
  const Handle handle = TRY(descriptors_.Find(request.file));
  if (!handle.writable()) return Error{EINVAL, kNotForWriting.why};
  return Resize(handle, request.length);
}

// The file is opened just for this, with no descriptor.
Status Engine::Do(const request::Truncate& request) {
  if (request.length < 0) return kNegativeLength;
  const Node node = TRY(Find(request.file));
  if (IsSpecial(node.inode.cold.mode)) return Error{EINVAL, "not a regular file"};
  const Handle handle = TRY(OpenWithoutDescriptor(node, O_WRONLY));
  const Status resized = Resize(handle, request.length);
  TRY(Close(handle));
  return resized;
}

Status Engine::Do(const request::Allocate& request) {
  const Handle handle = TRY(descriptors_.Find(request.file));
  if (request.offset < 0 || request.length <= 0)
    return Error{EINVAL, "the offset or the length is out of range"};
  const bool keep_size = (request.mode & FALLOC_FL_KEEP_SIZE) != 0;
  const int kind = request.mode & ~FALLOC_FL_KEEP_SIZE;
  if (kind != 0 && kind != FALLOC_FL_ZERO_RANGE && !(kind == FALLOC_FL_PUNCH_HOLE && keep_size)) {
    return Error{EOPNOTSUPP,
                 "the modes are 0, KEEP_SIZE, ZERO_RANGE, and PUNCH_HOLE with KEEP_SIZE"};
  }
  if (!handle.writable()) return kNotForWriting;
  const Interval bytes = Interval::Of(request.offset, request.length);
  if (bytes.end > kMaxFileBytes) return kTooLarge;
  const uint64_t min_size = keep_size ? 0 : bytes.end;
  const auto allocate = [&](const File& file) -> Status {
    TRY(BeginChange(handle, file));
    if (kind != 0) TRY(PunchHole(file, bytes, min_size));
    return kind == FALLOC_FL_PUNCH_HOLE ? Status() : Allocate(file, bytes, min_size);
  };
  return ChangeData(handle.inode, kind != 0 ? bytes : Interval{}, [&] {
    return reclaimer_.RetryWhenFull([&] { return files_.WithFile(handle.inode, allocate); });
  });
}

Status Engine::Do(const request::SwapRange& request) {
  const Handle a = TRY(FindForSwap(descriptors_, request.a, request.offset_a));
  const Handle b = TRY(FindForSwap(descriptors_, request.b, request.offset_b));
  if (request.length < 0 || request.length % kPageBytes != 0) {
    return Error{EINVAL, "the length must be a multiple of 4096"};
  }
  const Interval in_a = Interval::Of(request.offset_a, request.length);
  const Interval in_b = Interval::Of(request.offset_b, request.length);
  TRY(SaveStores(a.inode, in_a));
  TRY(SaveStores(b.inode, in_b));
  const auto swap = [&](const File& file_a, const File& file_b) -> Status {
    TRY(descriptors_.CheckStillOpen(a));
    TRY(descriptors_.CheckStillOpen(b));
    if (in_a.end > file_a.hot().size() || in_b.end > file_b.hot().size()) {
      return Error{EINVAL, "a range reaches past the end of its file"};
    }
    if (a.inode == b.inode && !in_a.Within(in_b).empty())
      return Error{EINVAL, "the two ranges overlap"};
    if (in_a.empty()) return {};
    TRY(DropPrivileges(file_a));
    TRY(DropPrivileges(file_b));
    return SwapRanges(file_a, in_a.begin, file_b, in_b.begin, in_a.size());
  };
  return ChangeData(a.inode, in_a, [&] {
    return ChangeData(b.inode, in_b, [&] {
      return reclaimer_.RetryWhenFull([&] { return files_.WithTwoFiles(a.inode, b.inode, swap); });
    });
  });
}

Status Engine::Do(const request::CloneRange& request) {
  // Less is copied sooner than the device is flushed.
  constexpr uint64_t kBytesWorthWritingBack = 256 * kKiB;
  const Handle from = TRY(descriptors_.Find(request.from));
  const Handle to = TRY(descriptors_.Find(request.to));
  if (from.is_directory() || to.is_directory()) return Error{EISDIR};
  if (from.access() == O_WRONLY || !to.writable() || (to.flags & O_APPEND) != 0)
    return Error{
        EBADF, "the source must be open for reading, and the target for writing without O_APPEND"};
  if (!storage_.layout().has_groups)
    return Error{EOPNOTSUPP, "a volume of format 1 has no clones: run `mssdfs upgrade` first"};
  if (request.length < 0) return kNegativeLength;
  if (request.from_offset < 0 || request.to_offset < 0 ||
      (request.from_offset | request.to_offset) % kPageBytes != 0)
    return Error{EINVAL, "the offsets must be multiples of 4096"};
  const uint64_t most = request.length != 0 ? request.length : kMaxFileBytes;
  const Interval source = Interval::Of(request.from_offset, most).Within({0, kMaxFileBytes});
  TRY(SaveStores(from.inode, source));
  TRY(SaveStores(to.inode, Interval::Of(request.to_offset, most).Within({0, kMaxFileBytes})));
  // Only flash is shared. What cannot go there is copied.
  const Partition partition = TRY(files_.PeekHot(from.inode)).partition;
  const Interval backed = source.Within({0, partition.bytes()});
  if (*storage_.memory().BackedBytes(partition.start() + backed.begin, backed.size()) >=
      kBytesWorthWritingBack)
    Ignore(write_back_.Evict(from.inode));
  const auto clone = [&](const File& target, const File& original) -> Status {
    TRY(descriptors_.CheckStillOpen(from));
    TRY(descriptors_.CheckStillOpen(to));
    const Interval bytes = TRY(BytesToClone(request, original, target));
    if (bytes.empty()) return {};
    TRY(DropPrivileges(target));
    return CloneRange(original, bytes, target, request.to_offset);
  };
  // The target goes first, so that a lock which the two share names it beside its staging file.
  const uint64_t length = source.Within({0, TRY(files_.PeekHot(from.inode)).size()}).size();
  return ChangeData(to.inode, Interval::Of(request.to_offset, length), [&] {
    return reclaimer_.RetryWhenFull(
        [&] { return files_.WithTwoFiles(to.inode, from.inode, clone); });
  });
}

}  // namespace mssdfs
