#ifndef ULIBFS_DATA_EXTENTS_DAMAGE_H_
#define ULIBFS_DATA_EXTENTS_DAMAGE_H_

#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/format/inode.h"

namespace mssdfs {

// An Error has no room for where the damage was, so each thread keeps that of its last one.
struct DamagedPlace {
  InodeNumber inode;
  uint64_t offset;
};
inline constinit thread_local DamagedPlace last_damage{};

inline bool IsDamagedData(Error error) { return error.why == kDamagedDataText; }

inline Error DamageAt(uint64_t offset) {
  last_damage = {InodeNumber::kNone, AlignDown(offset, kPageBytes)};
  return kDamagedData;
}

// Passes on the result of work on this file's bytes.
template <typename T>
[[gnu::always_inline]] inline Result<T> InFile(InodeNumber inode, Result<T> result) {
  if (!result.ok() && IsDamagedData(result.error())) [[unlikely]] {
    last_damage.inode = inode;
  }
  return result;
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_EXTENTS_DAMAGE_H_
