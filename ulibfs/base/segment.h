#ifndef ULIBFS_BASE_SEGMENT_H_
#define ULIBFS_BASE_SEGMENT_H_

#include <cstdint>
#include <span>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/result.h"

namespace mssdfs {

// System V shared memory, which vanishes with its last user. No call needs a lock.
struct SharedSegment {
  // Makes zeros for whoever may write the file `like`, or with -1 for this user alone. A kill may
  // leave an empty segment, which the user's next Create removes.
  static Result<SharedSegment> Create(uint64_t bytes, int like);
  // Fails with EIDRM if the segment has vanished. Unmapping it detaches it.
  static Result<SharedSegment> Attach(int id);
  static Result<SharedSegment> AttachToRead(int id);

  int id = -1;
  Mapping mapping;
};

// Maps whole pages of a shared mapping a second time, in place of whatever is at `to`.
Status ShowAgain(std::byte* from, uint64_t bytes, std::byte* to);

// Returns false only if none of the segment's pages are in swap.
bool MayBeSwapped(int id);

// Returns what these segments have in memory and in swap. Without /proc it counts all of the
// host's.
uint64_t BytesInSegments(std::span<const int> ids);

}  // namespace mssdfs

#endif  // ULIBFS_BASE_SEGMENT_H_
