#ifndef ULIBFS_DATA_WRITE_SWAP_RANGE_H_
#define ULIBFS_DATA_WRITE_SWAP_RANGE_H_

#include <cstdint>

#include "ulibfs/data/file/file.h"

namespace mssdfs {

// Exchanges whole pages of two files, or of one, all or nothing: memory by pswap, and flash by
// block map entries, in one transaction. Each range lies within its file's size.
Status SwapRanges(const File& a, uint64_t offset_a, const File& b, uint64_t offset_b,
                  uint64_t bytes);

struct ExchangeSide {
  const File& file;
  uint64_t offset;
};
// The same with no regard for shadows or the ends of the data. `completion` is the first side's.
Status ExchangePages(ExchangeSide a, ExchangeSide b, uint64_t bytes, Completion completion);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_SWAP_RANGE_H_
