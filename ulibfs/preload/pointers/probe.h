// Tells whether the program's memory can be used, by trying it. See faults.h.
#ifndef ULIBFS_PRELOAD_POINTERS_PROBE_H_
#define ULIBFS_PRELOAD_POINTERS_PROBE_H_

#include <cstddef>

#include "ulibfs/preload/kernel.h"

// Each tries two bytes.
extern "C" [[gnu::visibility("hidden")]] bool mssdfs_can_read(long first, long second);
// It writes back what it has read, so the bytes must be ones that the call may overwrite.
extern "C" [[gnu::visibility("hidden")]] bool mssdfs_can_write(long first, long second);

namespace mssdfs::preload {

enum class Access { kRead, kWrite };

// Whether the first and the last of `bytes` can be used.
inline bool EndsAllow(Access access, long address, size_t bytes) {
  if (bytes == 0) return true;
  const long last = Word(address + bytes - 1);
  return access == Access::kRead ? mssdfs_can_read(address, last) : mssdfs_can_write(address, last);
}

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_POINTERS_PROBE_H_
