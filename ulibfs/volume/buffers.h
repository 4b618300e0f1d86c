// Linux's checks of the buffers of a read or a write.
#ifndef ULIBFS_VOLUME_BUFFERS_H_
#define ULIBFS_VOLUME_BUFFERS_H_

#include <sys/uio.h>

#include <climits>

#include "ulibfs/volume/volume.h"

namespace mssdfs {

inline Status CheckBuffer(const void* buffer, size_t count, Position position) {
  if (count > SSIZE_MAX || (buffer == nullptr && count != 0)) return Error{EFAULT};
  if (count > INT64_MAX - static_cast<uint64_t>(position.value_or(0))) return Error{EINVAL};
  return {};
}

// At most kMaxTransfer. A bad descriptor is reported before this fails.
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

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_BUFFERS_H_
