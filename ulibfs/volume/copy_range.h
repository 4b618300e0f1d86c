#ifndef ULIBFS_VOLUME_COPY_RANGE_H_
#define ULIBFS_VOLUME_COPY_RANGE_H_

#include <algorithm>
#include <cstdint>

namespace mssdfs {

// One end of a copy_file_range.
struct CopyEnd {
  uint64_t offset;
  uint64_t size;
};

// How many of the first bytes of such a copy a clone should be tried for.
inline uint64_t BytesWorthCloning(CopyEnd from, CopyEnd to, uint64_t count) {
  constexpr uint64_t kPage = 4096;
  constexpr uint64_t kLeast = 16 * kPage;
  if (from.offset >= from.size || from.offset % kPage != 0 || to.offset % kPage != 0) return 0;
  count = std::min(count, from.size - from.offset);
  if (from.offset + count != from.size || to.offset + count < to.size) count -= count % kPage;
  return count >= kLeast ? count : 0;
}

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_COPY_RANGE_H_
