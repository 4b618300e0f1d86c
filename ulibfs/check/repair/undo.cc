#include "ulibfs/check/repair/undo.h"

#include <algorithm>

#include "ulibfs/base/failure.h"
#include "ulibfs/check/bit_set.h"
#include "ulibfs/check/copies.h"
#include "ulibfs/check/repair/difference.h"
#include "ulibfs/check/survey.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

const std::byte* ZonePage(std::span<const std::byte> zone, uint64_t number) {
  return &zone[number * kPageBytes];
}

std::unique_ptr<ppt> OpenTable(std::span<const std::byte> zone) {
  auto table = std::make_unique<ppt>();
  const bool opened =
      ppt_open(table.get(), const_cast<std::byte*>(zone.data()), zone.size(), nullptr) == 0;
  return opened ? std::move(table) : nullptr;
}

void AddZonePage(const ppt& table, VirtualAddress address, BitSet& pages) {
  ppt_run run{};
  if (ppt_lookup(&table, Raw(address) / kPageBytes, &run) == 0 && run.page != 0)
    pages.Set(run.page);
}

// A mount that only reads may still change these.
BitSet PagesOfSeals(const ppt* table) {
  BitSet pages;
  for (uint64_t at = 0; table != nullptr && at < SealTableFor(table->pages).bytes; at += kPageBytes)
    AddZonePage(*table, kSealTableAddress + at, pages);
  return pages;
}

uint64_t HashOtherPages(std::span<const std::byte> zone, const UndoRecord& record,
                        const BitSet& seals) {
  uint64_t hash = 0;
  auto saved = record.pages.begin();
  for (uint64_t page = 0; page < record.header.superblock.memory_zone_bytes / kPageBytes; page++) {
    if (saved != record.pages.end() && saved->number == page) {
      ++saved;
    } else if (!seals.Test(page)) {
      hash = HashBytes(ZonePage(zone, page), kPageBytes, hash);
    }
  }
  return hash;
}

// Recovers a copy whose page table must be sound, and returns the hash of its contents.
Result<uint64_t> RecoverAndHash(Device& copy, const Superblock& superblock) {
  TRY(copy.memory->Open());
  if (copy.memory->bytes() != superblock.memory_zone_bytes) return Damaged("it has another size");
  TRY(copy.memory->Recover());
  SoleStorage storage(copy, superblock);
  Findings ignored(*copy.memory);
  TRY(MendLogs(*storage, ignored, {}));
  return HashContents(*copy.memory);
}

// Whether an undo was interrupted here, or has been done: each word is as before or as after.
Result<bool> IsPartlyUndone(std::span<const std::byte> zone, const VolumeCopier& copier,
                            const UndoRecord& record) {
  const VolumeCopy repaired = TRY(copier.Copy());
  for (const UndoPage& page : record.pages)
    std::memcpy(repaired.mapping.data() + page.number * kPageBytes, page.after.data(), kPageBytes);
  const BitSet seals = PagesOfSeals(OpenTable(repaired.device.memory->media()).get());
  for (const UndoPage& page : record.pages) {
    // Every mount changes the stamp in this one.
    if (page.number == record.header.superblock_page || seals.Test(page.number)) continue;
    const auto* words = reinterpret_cast<const uint64_t*>(ZonePage(zone, page.number));
    // An undo clears the page table's magic number while it works.
    for (size_t i = page.number == 0 ? 1 : 0; i < page.before.size(); i++) {
      if (words[i] != page.before[i] && words[i] != page.after[i]) return false;
    }
  }
  return HashOtherPages(zone, record, seals) == record.header.other_pages;
}

Status CheckUnchanged(Device& device, const VolumeCopier& copier, const UndoRecord& record) {
  const UndoHeader& header = record.header;
  const auto label = std::make_unique<LabelPage>();
  TRY(ReadLabelPage(*device.block, *label));
  const auto is_saved = [&](size_t offset, size_t bytes) {
    return std::memcmp(reinterpret_cast<std::byte*>(label.get()) + offset, &record.label[offset],
                       bytes) == 0;
  };
  if ((label->superblock.uuid != header.superblock.uuid && !is_saved(0, sizeof(Superblock))) ||
      device.memory->media().size() < header.superblock.memory_zone_bytes) {
    return Error{EINVAL, "the undo file is of another volume"};
  }
  VolumeCopy copy = TRY(copier.Copy());
  const Result<uint64_t> hash = RecoverAndHash(copy.device, header.superblock);
  const bool same =
      (hash.ok() && (*hash == header.contents_after || *hash == header.contents_before)) ||
      TRY(IsPartlyUndone(device.memory->media(), copier, record));
  if (!same) {
    return Error{ESTALE, "the volume has changed since the repair, and undoing that would ruin it"};
  }
  // The undo gives the zones matching stamps, so they must belong together now.
  return is_saved(offsetof(LabelPage, stamp), sizeof(LabelStamp)) ? Status()
                                                                  : CheckPairingIfSound(device);
}

Status RestoreLabel(BlockZone& block, const UndoRecord& record) {
  const auto label = std::make_unique<LabelPage>();
  std::memcpy(label.get(), record.label.data(), sizeof(LabelPage));
  return WriteLabelPage(block, *label, Site::kLabelFlush);
}

Status RestorePages(MemoryZone& memory, std::span<std::byte> zone, const UndoRecord& record) {
  Persistence& persistence = memory.persistence();
  constexpr size_t kMagicBytes = sizeof(ppt_geometry::magic);
  persistence.Zero(zone.data(), kMagicBytes, Site::kMendFlush);
  // Nothing mounts the zone while it is part old and part new.
  persistence.Fence(Site::kMendFence);
  for (const UndoPage& page : record.pages) {
    const size_t skipped = page.number == 0 ? kMagicBytes : 0;
    persistence.Copy(&zone[page.number * kPageBytes + skipped],
                     reinterpret_cast<const std::byte*>(page.before.data()) + skipped,
                     kPageBytes - skipped, Site::kMendFlush);
  }
  // The pages are durable before the magic number vouches for them.
  persistence.Fence(Site::kMendFence);
  persistence.Copy(zone.data(), record.pages[0].before.data(), kMagicBytes, Site::kMendFlush);
  persistence.Fence(Site::kMendFence);
  return persistence.Health();
}

// The driver's pages can be written only at their virtual addresses. So the old zone is put
// together in a copy, and its contents are carried over as a repair's are.
Status UndoThroughDriver(Device& device, const VolumeCopier& copier, const UndoRecord& record) {
  const UndoHeader& header = record.header;
  VolumeCopy old = TRY(copier.Copy());
  TRY(RestorePages(*old.device.memory, old.zone(), record));
  const Result<uint64_t> hash = RecoverAndHash(old.device, header.superblock);
  if (!hash.ok() || *hash != header.contents_before) {
    // The repair changed the page table, which the driver refuses in its own words.
    return device.memory->WritableMedia().error();
  }
  TRY(device.memory->Open());
  TRY(RestoreLabel(*device.block, record));
  SoleStorage storage(device, header.superblock);
  Findings ignored(*device.memory);
  TRY(MendLogs(*storage, ignored, {}));
  const Difference difference = TRY(Difference::Between(*device.memory, *old.device.memory));
  if (!TRY(difference.Commit(*storage))) TRY(difference.WriteInPlace(*device.memory));
  const auto page = std::find_if(record.pages.begin(), record.pages.end(), [&](const auto& each) {
    return each.number == header.superblock_page;
  });
  TRY(ignored.Fix(kSuperblockAddress, page->before));
  return device.memory->persistence().Health();
}

}  // namespace

Result<UndoRecord> RecordUndo(Device& original, const MemoryZone& repaired,
                              const Superblock& superblock, uint64_t hash_before) {
  const std::span<const std::byte> before = original.memory->media();
  const std::span<const std::byte> after = repaired.media();
  UndoRecord record;
  UndoHeader& header = record.header;
  header.superblock = superblock;
  header.superblock_page =
      (TRY(repaired.Locate<std::byte>(kSuperblockAddress)) - after.data()) / kPageBytes;
  header.contents_before = hash_before;
  header.contents_after = TRY(HashContents(repaired));

  const auto label = std::make_unique<LabelPage>();
  TRY(ReadLabelPage(*original.block, *label));
  const auto label_bytes = std::as_bytes(std::span(label.get(), 1));
  record.label.assign(label_bytes.begin(), label_bytes.end());

  // The driver chooses other pages than the rehearsal did. They may be any that the repair frees.
  const bool chooses_pages = !original.memory->WritableMedia().ok();
  const uint64_t pages = superblock.memory_zone_bytes / kPageBytes;
  const std::unique_ptr<ppt> old_table = OpenTable(before);
  const std::unique_ptr<ppt> new_table = OpenTable(after);
  const auto may_be_chosen = [&](uint64_t page) {
    if (old_table == nullptr || new_table == nullptr) return false;
    return !ppt_usable(new_table.get(), page, 1) ||
           (page < old_table->pages && ppt_page_in_use(old_table.get(), page) &&
            !ppt_page_in_use(new_table.get(), page));
  };
  BitSet to_save;
  for (uint64_t page = 0; page < pages; page++) {
    const bool at_risk =
        page == 0 || page == header.superblock_page || (chooses_pages && may_be_chosen(page));
    if (!at_risk && std::memcmp(ZonePage(before, page), ZonePage(after, page), kPageBytes) == 0) {
      continue;
    }
    to_save.Set(page);
    // A later mount may seal the repaired bytes, and that seal must not outlive them.
    if (new_table == nullptr) continue;
    AddZonePage(*new_table, SealWordsAddress(page / kChunkPages), to_save);
    AddZonePage(*new_table, ParityAddress(page), to_save);
  }
  for (uint64_t page = 0; page < pages; page++) {
    if (!to_save.Test(page)) continue;
    UndoPage& saved = record.pages.emplace_back();
    saved.number = page;
    std::memcpy(saved.before.data(), ZonePage(before, page), kPageBytes);
    std::memcpy(saved.after.data(), ZonePage(after, page), kPageBytes);
  }
  header.pages = record.pages.size();
  header.other_pages = HashOtherPages(before, record, PagesOfSeals(new_table.get()));
  return record;
}

Status Undo(Device& device, const UndoRecord& record) {
  const VolumeCopier copier = TRY(VolumeCopier::Of(device));
  TRY(CheckUnchanged(device, copier, record));
  const Result<std::span<std::byte>> zone = device.memory->WritableMedia();
  if (!zone.ok()) return UndoThroughDriver(device, copier, record);
  TRY(RestoreLabel(*device.block, record));
  return RestorePages(*device.memory, *zone, record);
}

}  // namespace mssdfs
