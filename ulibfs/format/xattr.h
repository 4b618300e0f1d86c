#ifndef ULIBFS_FORMAT_XATTR_H_
#define ULIBFS_FORMAT_XATTR_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/allocators.h"

namespace mssdfs {

inline constexpr uint64_t kMaxXattrNameBytes = 255;
inline constexpr uint64_t kMaxXattrValueBytes = 64 * kKiB;
// For one inode. So few that freeing them all fits the main journal, and needs no space.
inline constexpr uint64_t kMaxXattrRecords = 2048;

struct XattrHeader {
  RecordNumber next;
  // Both are 0 in a record that continues an attribute.
  uint32_t value_bytes;
  uint32_t name_bytes;
  uint32_t spare;
};

// An inode's extended attributes are one chain of these. Each attribute starts a record, and its
// name and then its value fill as many as they need.
struct XattrRecord {
  static constexpr uint64_t kTextBytes = kSlotBytes - sizeof(XattrHeader);

  XattrHeader header;
  std::array<char, kTextBytes> text;
};
static_assert(sizeof(XattrHeader) == 16 && sizeof(XattrRecord) == kSlotBytes);

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_XATTR_H_
