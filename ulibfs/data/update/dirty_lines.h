#ifndef ULIBFS_DATA_UPDATE_DIRTY_LINES_H_
#define ULIBFS_DATA_UPDATE_DIRTY_LINES_H_

#include "ulibfs/data/cache/host_cache.h"
#include "ulibfs/data/extents/block_state.h"

namespace mssdfs {

// A block, some of whose pages are about to be written to new flash. Offsets are within it.
struct ReplacedBlock {
  const BlockState& state;
  uint64_t data_bytes;
  Interval written;  // by the call in hand
};

// Where `fresh` may differ from what flash has for page `index`: exactly, if the cache has that,
// and else wherever it has been written since.
PageChange FindChange(HostCache& cache, const ReplacedBlock& block, uint64_t index,
                      const std::byte* fresh);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_DIRTY_LINES_H_
