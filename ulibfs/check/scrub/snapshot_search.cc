#include "ulibfs/check/scrub/snapshot_search.h"

#include <algorithm>

#include "ulibfs/check/copies.h"
#include "ulibfs/data/extents/extent_map.h"
#include "ulibfs/device/block/bounce_buffer.h"
#include "ulibfs/space/snapshots/restore.h"
#include "ulibfs/space/sole_storage.h"

namespace mssdfs {
namespace {

// A page that goes to flash gets zeros past the end of the data, so both forms are tried.
Status SearchFile(const Storage& storage, LostPage& lost) {
  const Inode inode = TRY(storage.inodes().Load(lost.inode));
  if (!S_ISREG(inode.cold.mode)) return {};
  const ExtentMap extents(storage, inode.hot);
  const FlashPage page =
      TRY(extents.Load(lost.place / kPagesPerBlock)).page(lost.place % kPagesPerBlock);
  if (page != FlashPage::kNone) {
    const BlockRequest request{page, 1, TRY(BounceBuffer::Get(BounceBuffer::kWriting, kPageBytes))};
    TRY(storage.block().Read({&request, 1}, [] {}));
    std::copy_n(request.buffer, kPageBytes, lost.bytes.begin());
  } else {
    TRY(extents.ReadMemory(PageInterval(lost.place), lost.bytes.data()));
  }
  if (Checksum(lost.bytes.data(), kPageBytes) == lost.checksum) return {};
  const uint64_t used = PageInterval(lost.place).Within({0, inode.hot.data_end}).size();
  std::fill(lost.bytes.begin() + used, lost.bytes.end(), std::byte{0});
  return {};
}

Status SearchSnapshot(BlockZone& block, const Catalog& catalog, const SnapshotRecord& record,
                      std::span<LostPage> pages) {
  const Mapping zone = TRY(Mapping::OfZeros(catalog.label.memory_zone_bytes));
  Device copy = DeviceOverCopy({zone.data(), zone.bytes()}, block);
  LabelPage label{};
  TRY(LoadSnapshot(block, catalog, record, *copy.memory, label));
  SoleStorage storage(copy, catalog.label);
  for (LostPage& lost : pages) {
    if (lost.found) continue;
    const Status read = lost.inode != InodeNumber::kNone
                            ? SearchFile(*storage, lost)
                            : copy.memory->ReadMetadata(VirtualAddress{lost.place * kPageBytes},
                                                        lost.bytes.data(), kPageBytes);
    lost.found = read.ok() && Checksum(lost.bytes.data(), kPageBytes) == lost.checksum;
  }
  return {};
}

}  // namespace

void SearchSnapshots(BlockZone& block, std::span<LostPage> pages) {
  if (pages.empty()) return;
  const Result<Catalog> catalog = Catalog::Read(block);
  for (size_t i = catalog->records.size();
       i-- > 0 && !std::ranges::all_of(pages, &LostPage::found);)
    Ignore(SearchSnapshot(block, *catalog, catalog->records[i], pages));
}

}  // namespace mssdfs
