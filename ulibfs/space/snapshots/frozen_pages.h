#ifndef ULIBFS_SPACE_SNAPSHOTS_FROZEN_PAGES_H_
#define ULIBFS_SPACE_SNAPSHOTS_FROZEN_PAGES_H_

#include <array>
#include <vector>

#include "ulibfs/space/snapshots/catalog.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

// One page of a bitmap of flash.
struct alignas(kPageBytes) BitmapPage {
  static constexpr uint64_t kWords = kPageBytes / sizeof(uint64_t);
  static constexpr uint64_t kBits = 64 * kWords;

  std::array<uint64_t, kWords> words;
};

// Calls visit(first flash page, bits) for each page of what the frozen bitmap should be. A
// snapshot that is too damaged to open keeps only what can still be found.
Status ForEachFrozenPage(BlockZone& block, const Catalog& catalog,
                         FunctionRef<Status(uint64_t, const BitmapPage&)> visit);

// For each snapshot, how many pages neither another nor the live files have. Without `live` it
// counts as if those had none.
Result<std::vector<uint64_t>> CountOwnPages(BlockZone& block, const Catalog& catalog,
                                            const MemoryZone* live);

// The rest require that nobody else changes the snapshots.

// It is set before any change to them, so that a crash leaks nothing.
Status SetRefreezeDue(Storage& storage, bool due);
Result<bool> IsRefreezeDue(const Storage& storage);
// If that is due, frees the flash that none of the label's snapshots has.
Status Refreeze(Storage& storage);
// Freezes every taken page. It requires every section's lock, the paging lock and every journal.
Status FreezeTakenPages(Storage& storage);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SNAPSHOTS_FROZEN_PAGES_H_
