#ifndef ULIBFS_DATA_WRITE_FAULT_IN_H_
#define ULIBFS_DATA_WRITE_FAULT_IN_H_

#include <algorithm>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Reads a byte of each page of a caller's buffer, which is not empty. A fault may take long, or
// need a lock of this volume, and so should come before that is taken.
inline void FaultIn(const void* buffer, uint64_t bytes) {
  const auto* const data = static_cast<const volatile char*>(buffer);
  for (uint64_t at = 0; at < bytes + kPageBytes - 1; at += kPageBytes)
    data[std::min(at, bytes - 1)];
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_FAULT_IN_H_
