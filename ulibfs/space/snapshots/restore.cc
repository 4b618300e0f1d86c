#include "ulibfs/space/snapshots/restore.h"

#include <bit>
#include <cstring>

#include "ulibfs/base/failure.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/snapshots/frozen_pages.h"
#include "ulibfs/space/snapshots/shutdown_mark.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

// All that a snapshot had in memory, read and checked.
class SnapshotImage {
 public:
  Status Read(BlockZone& block, const SnapshotRecord& record) {
    const Status read = [&]() -> Status {
      saved_ = TRY(SavedPages::Read(block, record));
      std::vector<FlashPointer> copies;
      copies.reserve(saved_.pages.size());
      for (const SavedPage& page : saved_.pages) copies.push_back(page.copy);
      contents_ = TRY(Mapping::OfZeros((copies.size() + 1) * kPageBytes));
      return ReadChecked(block, copies, contents_.data());
    }();
    if (read.code() != EUCLEAN) return read;
    return ErrorOf(EUCLEAN, "the snapshot '{}' is damaged: a page on flash has the wrong checksum",
                   record.name.data());
  }

  // Its logs come out empty.
  Status Install(MemoryZone& memory, const Superblock& label) const {
    TRY(memory.Format(label.memory_zone_bytes));
    TRY(memory.Divide(label.groups));
    for (const VirtualRange range : Layout(label).fixed_ranges())
      TRY(memory.Reserve({range, /*zero=*/true}));
    const std::vector<SavedPage>& pages = saved_.pages;
    for (size_t first = 0, end = 0; first < pages.size(); first = end) {
      while (++end < pages.size() && pages[end].address == pages[end - 1].address + kPageBytes)
        continue;
      const VirtualRange run{pages[first].address, (end - first) * kPageBytes};
      TRY(memory.Reserve({run}));
      TRY(memory.Write(run.start, contents_.data() + first * kPageBytes, run.bytes,
                       Site::kRestoreFlush));
    }
    return {};
  }

 private:
  SavedPages saved_;
  Mapping contents_;
};

// Derives what depends on today's snapshots and sizes, and ends with the superblock and a fence.
Status FinishImage(MemoryZone& memory, const Superblock& label) {
  const Layout layout(label);
  std::vector<uint64_t> free(layout.groups);
  for (uint64_t first = 0; first < layout.flash_pages; first += BitmapPage::kBits) {
    std::array<BitmapPage, 2> used;
    TRY(memory.ReadMetadata(Bitmap(layout.FlashBits()).WordAddress(first), used.data(),
                            kPageBytes));
    TRY(memory.ReadMetadata(Bitmap(kFrozenBits).WordAddress(first), &used[1], kPageBytes));
    for (uint64_t i = 0, page = first; i < BitmapPage::kWords && page < layout.flash_pages;
         i++, page += 64) {
      free[layout.GroupOfFlash(page)] += std::min<uint64_t>(64, layout.flash_pages - page) -
                                         std::popcount(used[0].words[i] | used[1].words[i]);
    }
  }
  for (uint32_t group = 0; group < layout.groups; group++)
    TRY(memory.Write(layout.FlashCount(group), &free[group], sizeof(uint64_t),
                     Site::kRestoreFlush));
  TRY(memory.ZeroBacked(kFlashHeaderAddress + offsetof(FlashHeader, refreeze_due), sizeof(uint64_t),
                        Site::kRestoreFlush));
  TRY(memory.ZeroBacked(kMemoryStampAddress, sizeof(MemoryStamp), Site::kRestoreFlush));
  // Seals go by the pages of the zone, so the first mount makes them anew.
  TRY(memory.ZeroBacked(kSealHeaderAddress, sizeof(SealHeader), Site::kRestoreFlush));
  return WriteSuperblock(memory, label);
}

Status MarkRestoring(BlockZone& block, uint32_t id) {
  LabelPage page{};
  TRY(ReadLabelPage(block, page));
  SnapshotRoot root = TRY(SnapshotRootOf(page));
  root.restoring = id;
  SetSnapshotRoot(page, root);
  return WriteLabelPage(block, page, Site::kLabelFlush);
}

bool IsLabelRequest(std::span<const BlockRequest> requests) {
  return requests.size() == 1 && requests[0].first == FlashPage{0} && requests[0].pages == 1;
}

}  // namespace

Status LoadSnapshot(BlockZone& block, const Catalog& catalog, const SnapshotRecord& record,
                    MemoryZone& memory, LabelPage& label) {
  SnapshotImage image;
  TRY(image.Read(block, record));
  TRY(image.Install(memory, catalog.label));
  label = {};
  label.superblock = catalog.label;
  return FinishImage(memory, catalog.label);
}

Status SnapshotBlockZone::Read(std::span<const BlockRequest> requests,
                               FunctionRef<void()> meanwhile) {
  if (!IsLabelRequest(requests)) return zone_->Read(requests, meanwhile);
  std::memcpy(requests[0].buffer, &label_, kPageBytes);
  meanwhile();
  return {};
}

Status SnapshotBlockZone::Write(std::span<const BlockRequest> requests,
                                FunctionRef<void()> meanwhile) {
  if (!IsLabelRequest(requests)) return kReadOnly;
  std::memcpy(&label_, requests[0].buffer, kPageBytes);
  meanwhile();
  return {};
}

Status RollBack(Device& device, std::string_view name,
                FunctionRef<Status(const Superblock&)> provide) {
  BlockZone& block = *device.block;
  const Catalog catalog = TRY(Catalog::Read(block));
  const SnapshotRecord record = TRY(catalog.Find(name));
  if (block.bytes() < catalog.label.block_zone_bytes) return Damaged("the block zone is truncated");
  SnapshotImage image;
  TRY(image.Read(block, record));
  std::vector<BitmapPage> frozen;
  TRY(ForEachFrozenPage(block, catalog, [&](uint64_t /*first*/, const BitmapPage& bits) {
    frozen.push_back(bits);
    return Status();
  }));
  TRY(provide(catalog.label));

  // The commit point. Until it is undone, no mount takes the memory zone for a volume.
  TRY(MarkRestoring(block, record.id));
  MemoryZone& memory = *device.memory;
  TRY(image.Install(memory, catalog.label));
  for (size_t i = 0; i < frozen.size(); i++) {
    if (frozen[i].words == BitmapPage{}.words) continue;
    const VirtualAddress page = kFrozenBitmapAddress + i * kPageBytes;
    TRY(memory.Reserve({{page, kPageBytes}}));
    TRY(memory.Write(page, &frozen[i], kPageBytes, Site::kRestoreFlush));
  }
  TRY(FinishImage(memory, catalog.label));
  Stamps stamps = TRY(Stamps::Read(memory, block, catalog.label));
  TRY(stamps.Advance(StampState::kUnmounted, HomeOf(device, stamps.home())));
  // The volume is that snapshot again, so another loss of the memory zone would lose nothing.
  if (record.id == catalog.root.shutdown.snapshot)
    TRY(WriteShutdownMark(block, catalog.root.shutdown));
  return MarkRestoring(block, 0);
}

}  // namespace mssdfs
