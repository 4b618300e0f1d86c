#ifndef ULIBFS_DATA_EXTENTS_BLOCK_MAP_H_
#define ULIBFS_DATA_EXTENTS_BLOCK_MAP_H_

#include <cstdint>

#include "ulibfs/data/extents/block_state.h"
#include "ulibfs/data/file/file.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// A file's flat array of BlockEntry. `hot` is a checked copy of the inode's hot line.
Result<BlockState> LoadBlock(const Storage& storage, const InodeHot& hot, uint64_t block);

Result<BlockState> DecodeBlock(const Storage& storage, BlockEntry entry);

// A bit for each page that these bytes of a block touch.
constexpr uint32_t MaskOf(Interval bytes) {
  const Interval pages = Touched(bytes, kPageBytes);
  return ((1U << pages.size()) - 1) << pages.begin;
}

// Whether a plain entry cannot say it all.
bool NeedsRecord(const BlockState& state);

// The first block in `blocks` with anything on flash, or blocks.end.
Result<uint64_t> NextMappedBlock(const Storage& storage, const InodeHot& hot, Interval blocks);

// Makes the map large enough for `blocks` entries. It commits if it has to move the map.
Status GrowBlockMap(const File& file, Transaction& transaction, uint64_t blocks);

// Gives the map what it needs for these blocks, so that storing them takes no memory but records.
Status ReserveBlockMap(const File& file, Interval blocks);

// Changes one file's block map within a transaction, keeping its count of flash pages.
class BlockMapEditor {
 public:
  BlockMapEditor(const File& file, Transaction& transaction)
      : storage_(file.storage()),
        cache_(file.context().cache),
        transaction_(transaction),
        inode_(file.number()) {}

  Result<BlockState> Load(uint64_t block) const;
  // Gives memory to the entry of a block that the map is large enough for.
  Status Reserve(uint64_t block);
  // Needs no space if it only takes pages off flash. It allocates and frees no flash.
  Status Store(uint64_t block, const BlockState& before, const BlockState& after);
  // Store, which also frees the flash pages that the block no longer names.
  Status Replace(uint64_t block, const BlockState& before, const BlockState& after);

 private:
  Status Free(FlashExtent extent);
  Result<BlockEntry*> EditEntry(InodeHot& hot, uint64_t block);

  Storage& storage_;
  HostCache& cache_;
  Transaction& transaction_;
  const InodeNumber inode_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_EXTENTS_BLOCK_MAP_H_
