#ifndef ULIBFS_DATA_WRITER_H_
#define ULIBFS_DATA_WRITER_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/data/update.h"

namespace mssdfs {

// Writes durably, and returns how many bytes. An append is all or nothing, and in strict mode so is
// everything. In sync mode a large overwrite that fails part of the way is short.
Result<uint64_t> WriteFile(const File& file, Interval bytes, const std::byte* data);

// The general case of WriteFile, chunk by chunk, with no regard for strict mode unless `atomic`,
// which needs a single chunk. `done` rises as chunks are committed.
Result<Traffic> WriteChunks(const File& file, Interval bytes, const std::byte* data, bool atomic,
                            uint64_t& done);

// Makes the stored bytes from the end of the data to `end` zero, so that the data can grow over
// them. The caller fences.
Status ClearGap(const File& file, uint64_t end);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITER_H_
