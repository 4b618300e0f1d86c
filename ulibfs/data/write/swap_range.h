#ifndef ULIBFS_DATA_WRITE_SWAP_RANGE_H_
#define ULIBFS_DATA_WRITE_SWAP_RANGE_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/data/update/update.h"

namespace mssdfs {

// Exchanges whole pages of two files, or of one, all or nothing: memory by pswap, and flash by
// block map entries, in one transaction. Each range lies within its file's size.
Status SwapRanges(const File& a, uint64_t offset_a, const File& b, uint64_t offset_b,
                  uint64_t bytes);

// An overwrite of any size, all or nothing: the bytes are written once, to a nameless file, whose
// pages are then swapped in. The file's lock covers the nameless one too.
Result<Traffic> WriteThroughStaging(const File& file, Interval bytes, const std::byte* data,
                                    Route route);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_SWAP_RANGE_H_
