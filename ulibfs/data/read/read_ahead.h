#ifndef ULIBFS_DATA_READ_READ_AHEAD_H_
#define ULIBFS_DATA_READ_READ_AHEAD_H_

#include "ulibfs/data/read/reader.h"

namespace mssdfs {

// SHIM FILE
inline Status ReadAhead(const DataContext& context, InodeNumber inode, const InodeHot& hot,
                        Interval bytes) {
  return context.files.router().background()
             ? context.files.flash_io().ReadAhead(inode, {context.storage, hot}, bytes)
             : Status();
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_READ_READ_AHEAD_H_
