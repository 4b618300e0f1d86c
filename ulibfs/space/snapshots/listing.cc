#include "ulibfs/space/snapshots/listing.h"

#include "ulibfs/space/snapshots/frozen_pages.h"

namespace mssdfs {

Result<std::vector<ulibfs_snapshot_info>> ListSnapshots(BlockZone& block, const MemoryZone* live) {
  const Catalog catalog = TRY(Catalog::Read(block));
  const std::vector<uint64_t> own = TRY(CountOwnPages(block, catalog, live));
  std::vector<ulibfs_snapshot_info> all(own.size());
  for (size_t i = 0; i < all.size(); i++) {
    std::ranges::copy(catalog.records[i].name, std::begin(all[i].name));
    all[i].created = catalog.records[i].created;
    all[i].own_bytes = own[i] * kPageBytes;
  }
  return all;
}

}  // namespace mssdfs
