#ifndef ULIBFS_DEVICE_BYTE_LOCKS_H_
#define ULIBFS_DEVICE_BYTE_LOCKS_H_

#include <fcntl.h>
#include <unistd.h>

#include <cstdint>
#include <optional>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/numbers.h"

// Locks of an open file on bytes of a zone's file, by which processes tell each other things. The
// bytes are far beyond any zone's end, and clear of the low ones that QEMU locks.
namespace mssdfs {

inline constexpr uint64_t kJoinByte = uint64_t{1}
                                      << 60;  // the first mount holds it until it has recovered
inline constexpr uint64_t kMountedByte = kJoinByte + 1;  // of the memory zone
inline constexpr uint64_t kStayingByte = kJoinByte + 2;  // held by each mount until it departs
inline constexpr uint64_t kNoAliasByte = kJoinByte + 3;  // its holder has looked for aliases
inline constexpr uint64_t kJoiningByte = kJoinByte + 4;  // of the memory zone, before kMountedByte
inline constexpr uint64_t kServedByte = kJoinByte + 5;   // a service has the volume to itself
inline constexpr uint64_t kReaderByte = kJoinByte + 6;   // of a snapshot, while it is open
inline constexpr uint64_t kFirstClientByte = kJoinByte + 4096;
// In each of these a lock spells a number by its offset. They do not touch, or two locks could
// merge.
inline constexpr Interval kSegmentIdBytes{uint64_t{1} << 61, (uint64_t{1} << 61) + 2 * kGiB};
inline constexpr Interval kIpcNamespaceBytes{kSegmentIdBytes.end + kGiB,
                                             kSegmentIdBytes.end + 5 * kGiB};
inline constexpr uint64_t kFirstMediaByte = uint64_t{1} << 62;

// Each snapshot has all of those but the last again, so much further on for each step of its id.
inline constexpr uint64_t kBytesPerSnapshot = 16 * kGiB;
inline constexpr Interval kSnapshotReaderBytes{kJoinByte + kBytesPerSnapshot,
                                               kSegmentIdBytes.begin};

constexpr Interval OneByte(uint64_t byte) { return {byte, byte + 1}; }

inline struct flock LockOn(Interval bytes, short type) {
  return {type, SEEK_SET, static_cast<off_t>(bytes.begin), static_cast<off_t>(bytes.size()), 0};
}

// `type` is F_RDLCK, F_WRLCK or F_UNLCK. The lock belongs to the open file. A failure sets errno.
inline bool SetByteLock(int fd, Interval bytes, short type) {
  struct flock lock = LockOn(bytes, type);
  return TEMP_FAILURE_RETRY(fcntl(fd, F_OFD_SETLK, &lock)) == 0;
}

// Returns how far into `bytes` another open file has a lock, if any does.
inline Result<std::optional<uint64_t>> FindByteLock(int fd, Interval bytes) {
  struct flock lock = LockOn(bytes, F_WRLCK);
  if (TEMP_FAILURE_RETRY(fcntl(fd, F_OFD_GETLK, &lock)) != 0) {
    return SystemFailure("lock", "a zone");
  }
  if (lock.l_type == F_UNLCK) return std::optional<uint64_t>();
  return std::optional(SubtractOrZero(lock.l_start, bytes.begin));
}

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BYTE_LOCKS_H_
