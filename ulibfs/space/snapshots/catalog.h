#ifndef ULIBFS_SPACE_SNAPSHOTS_CATALOG_H_
#define ULIBFS_SPACE_SNAPSHOTS_CATALOG_H_

#include <string_view>
#include <vector>

#include "ulibfs/format/stamp.h"
#include "ulibfs/space/snapshots/chain.h"

namespace mssdfs {

Status CheckSnapshotName(std::string_view name);

// A label with none of this volume's gives one that has no snapshots.
Result<SnapshotRoot> SnapshotRootOf(const LabelPage& page);
void SetSnapshotRoot(LabelPage& page, SnapshotRoot root);

// A volume's snapshots, as the block zone alone tells them.
struct Catalog {
  // It needs no lock.
  static Result<Catalog> Read(BlockZone& block);

  // ENOENT if there is none of that name.
  Result<SnapshotRecord> Find(std::string_view name) const;
  // Takes an id that no snapshot has.
  uint32_t NewId();

  // How many more spare pages it needs to be written with its present records.
  uint64_t PagesLacking() const;
  // Moves it to its spare pages, and fills `out` with what they must hold. Pages that it no longer
  // needs are forgotten.
  void Encode(std::vector<ChainPage>& out);

  Superblock label{};
  SnapshotRoot root{};
  std::vector<SnapshotRecord> records;
  std::vector<FlashPage> pages;
  std::vector<FlashPage> spare_pages;
};

// The list of one snapshot's pages.
struct SavedPages {
  static Result<SavedPages> Read(BlockZone& block, const SnapshotRecord& record);

  // Null if the snapshot has none there.
  const SavedPage* Find(VirtualAddress address) const;

  std::vector<SavedPage> pages;
  std::vector<FlashPage> list_pages;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SNAPSHOTS_CATALOG_H_
