#ifndef ULIBFS_DATA_WRITE_FIRST_WRITE_H_
#define ULIBFS_DATA_WRITE_FIRST_WRITE_H_

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// Most small files are written once. One transaction gives such a file its partition, its pages and
// its size, and leaves nothing for its close to settle. Returns false, having done nothing, unless
// the write is a small one to memory at the start of a file that owns nothing.
Result<bool> WriteFirstBytes(const File& file, Interval bytes, const std::byte* data, Route route);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_FIRST_WRITE_H_
