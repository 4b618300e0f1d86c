// What reads and writes of the C API have in common.
#ifndef ULIBFS_POSIX_TRANSFER_H_
#define ULIBFS_POSIX_TRANSFER_H_

#include <sys/uio.h>

#include <climits>
#include <optional>
#include <span>

#include "ulibfs/data/read/reader.h"
#include "ulibfs/posix/call.h"

namespace mssdfs {

// Linux moves no more than this in one call.
inline constexpr uint64_t kMaxTransfer = 0x7ffff000;

// Where a transfer starts: at an offset, or else at the descriptor's own, which it advances.
using Position = std::optional<off_t>;

inline Result<Handle> FindForTransfer(Mount& mount, int fd, Position position, bool writing) {
  if (position && *position < 0) return Error{EINVAL, "the offset is negative"};
  const Handle handle = TRY(FindAnyHandle(mount, fd));
  if (writing ? !handle.writable() : !handle.readable()) {
    return Error{EBADF, writing ? "the descriptor is not open for writing"
                                : "the descriptor is not open for reading"};
  }
  return handle;
}

inline Status CheckBuffer(const void* buffer, size_t count, Position position) {
  if (count > SSIZE_MAX || (buffer == nullptr && count != 0)) return Error{EFAULT};
  if (count > INT64_MAX - static_cast<uint64_t>(position.value_or(0))) return Error{EINVAL};
  return {};
}

inline Result<uint64_t> TotalBytes(const iovec* parts, int count, Position position) {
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

// For a buffer that may change meanwhile, of at most kMaxTransfer bytes: writes it if that takes a
// single copy into the memory zone, and otherwise returns false.
Result<bool> WriteIfOneCopy(Mount& mount, int fd, const void* buffer, size_t count,
                            Position position);

inline Caching CachingOf(const Handle& handle) {
  return (handle.flags & O_DIRECT) != 0 ? Caching::kBypass : Caching::kUse;
}

}  // namespace mssdfs

#endif  // ULIBFS_POSIX_TRANSFER_H_
