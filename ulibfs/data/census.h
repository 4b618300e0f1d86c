#ifndef ULIBFS_DATA_CENSUS_H_
#define ULIBFS_DATA_CENSUS_H_

#include "ulibfs/space/storage.h"

namespace mssdfs {

// SHIM FILE
inline Result<Census> TakeCensus(const Storage& storage, InodeNumber only) {
  return storage.inodes.TakeCensus(only);
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_CENSUS_H_
