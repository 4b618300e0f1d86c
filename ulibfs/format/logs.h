#ifndef ULIBFS_FORMAT_LOGS_H_
#define ULIBFS_FORMAT_LOGS_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

// A log record's first word: its CRC32C under a fixed tag. A retired record has 0 there.
constexpr uint64_t Seal(uint32_t checksum) { return uint64_t{0x4c414553} << 32 | checksum; }

// A journal holds one redo record: this header, then `words` 64-bit words of entries.
struct JournalHeader {
  uint64_t seal;     // covers everything from `words` on
  uint64_t swapped;  // pswap's flag
  uint64_t words;
  uint64_t needs_swap;  // 1: the record counts only if `swapped` is 1
};
static_assert(sizeof(JournalHeader) == 32);

// A group's journal. A larger record goes to the main journal.
inline constexpr uint64_t kGroupJournalBytes = 2 * kPageBytes;
// This much of the main journal always has memory. A larger record borrows pages until it is
// retired.
inline constexpr uint64_t kJournalBytes = 64 * kKiB;
inline constexpr uint64_t kMaxJournalBytes = 64 * kGiB;

// An entry is one of:
//   the line's address / 64 * 256 + a mask of its changed words, followed by those words;
//   kReleaseEntry + a packed range, whose pages are freed once the lines have been written.
inline constexpr uint64_t kReleaseEntry = uint64_t{1} << 63;

constexpr uint64_t PackRange(VirtualRange range) {
  return range.bytes / kPageBytes << 32 | Raw(range.start) / kPageBytes;
}
constexpr VirtualRange UnpackRange(uint64_t word) {
  return {VirtualAddress{(word & UINT32_MAX) * kPageBytes},
          ((word & ~kReleaseEntry) >> 32) * kPageBytes};
}

// Claims are packed ranges that the open transaction has given memory. Its commit clears them, so
// recovery frees any that it finds.
inline constexpr uint64_t kMaxClaims = kPageBytes / sizeof(uint64_t);

// In strict mode a small overwrite is logged in a lane: this header, then the bytes.
struct LaneHeader {
  uint64_t seal;  // covers the next two words and the bytes
  VirtualAddress target;
  uint64_t bytes;
  uint64_t inode;  // whose bytes they are; without allocation groups, only a hint or 0
  std::array<uint64_t, 4> spare;
};
static_assert(sizeof(LaneHeader) == kLineBytes);

// A strict volume with more allocation groups than this has a lane for each.
inline constexpr uint64_t kMinLanes = 8;
inline constexpr uint64_t kMaxLoggedBytes = 16 * kKiB;
inline constexpr uint64_t kLaneBytes = kMaxLoggedBytes + kPageBytes;

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_LOGS_H_
