// fsck's passes over the seals. Each may be cut short and repeated, so they are part of the
// groundwork.
#include "ulibfs/check/page_table/way_to_seals.h"
#include "ulibfs/check/survey.h"

namespace mssdfs {
namespace {

// The words vouch for their own places, so a table that is all there can be trusted again.
Status MendSealHeader(Storage& storage, Findings& findings) {
  if (storage.UseSeals().ok()) return {};
  findings.Report("seals: their table is not where its header says");
  TRY(findings.Fix(kSealHeaderAddress, storage.memory().DescribeSeals()));
  return storage.UseSeals();
}

void Unseal(const Seals& seals, uint64_t page) {
  Seals::Unsealing unsealing(seals);
  unsealing.Add(page);
  unsealing.Finish();
}

// Returns whether the page is sound now.
bool InspectPage(const Seals& seals, Seals::Page page, Findings& findings) {
  const Seals::Verdict verdict = seals.Inspect(page);
  if (verdict == Seals::Verdict::kSound) return true;
  const std::string what =
      page.address ? fmt::format("the metadata at virtual address {:#x}", Raw(*page.address))
                   : fmt::format("the page table's page at byte {:#x} of the zone",
                                 page.number * kPageBytes);
  const bool mended = verdict == Seals::Verdict::kMended;
  findings.Report("seals: {} {}", what,
                  mended ? "differs from its seal, and can be restored" : "has the wrong checksum");
  return mended;
}

}  // namespace

void MendSealedTables(Storage& storage, Findings& findings) {
  if (const auto page = findings.table_damaged ? std::nullopt : MendWayToSeals(storage)) {
    findings.Report(
        "seals: the page table's page at byte {:#x} of the zone differs from its seal, and can be "
        "restored",
        *page * kPageBytes);
    findings.table_damaged = true;
  }
  const Seals* const seals = storage.memory().seals();
  // Recovery may have changed the table with no regard for them.
  if (seals == nullptr || findings.table_damaged) return;
  seals->ForEachPage(0, UINT64_MAX, [&](Seals::Page page, uint64_t /*first*/) {
    if (page.address || seals->KindOf(page.number) == SealKind::kNone) return true;
    const uint64_t before = findings.activity();
    const bool sound = InspectPage(*seals, page, findings);
    findings.table_damaged |= findings.activity() != before;
    return sound;
  });
}

Status DropStaleSeals(Storage& storage, Findings& findings) {
  if (!storage.layout().has_groups) return {};
  // With no header there are no seals to speak of, and the next mount clears them all.
  if (!storage.UseSeals().ok() &&
      TRY(storage.memory().BackedBytes(kSuperblockAddress, kPageBytes)) != 0)
    TRY(MendSealHeader(storage, findings));
  const Seals* const seals = storage.memory().seals();
  if (seals == nullptr) return {};
  BitSet kept;
  seals->ForEachPage(0, UINT64_MAX, [&](Seals::Page page, uint64_t /*first*/) {
    if (page.address) kept.Set(page.number);
    return true;
  });
  Seals::Unsealing unsealing(*seals);
  for (uint64_t page = 0; page < seals->pages(); page++) {
    if (!kept.Test(page)) unsealing.Add(page);
  }
  unsealing.Finish();
  return {};
}

Status MendSealedMetadata(Storage& storage, Findings& findings) {
  TRY(MendSealHeader(storage, findings));
  MemoryZone& memory = storage.memory();
  const Seals* const seals = memory.seals();
  if (seals == nullptr) return {};
  seals->ForEachPage(0, UINT64_MAX, [&](Seals::Page page, uint64_t /*first*/) {
    if (seals->KindOf(page.number) == SealKind::kData || InspectPage(*seals, page, findings))
      return true;
    // A wrong checksum would cost its page of data, and a missing one costs nothing.
    if (page.address && kFlashChecksums.Has(*page.address)) {
      memory.persistence().Zero(memory.Translate(*page.address)->data, kPageBytes,
                                Site::kMendFlush);
      memory.persistence().Fence(Site::kMendFence);
    } else if (page.address) {
      findings.mismatched.push_back(*page.address);
    }
    Unseal(*seals, page.number);
    return true;
  });
  return {};
}

void NoteUnsealedDamage(Survey& survey) {
  const auto suspect = [&](InodeNumber inode, const char* why) {
    if (survey.inodes.Test(Raw(inode))) survey.findings.Note({Loss::Fate::kSuspect, inode, why});
  };
  for (const VirtualAddress page : survey.findings.mismatched) {
    if (page >= kInodeTableAddress && page < kRecordTableAddress) {
      const uint64_t first = (Raw(page) - Raw(kInodeTableAddress)) / kSlotBytes;
      for (uint32_t i = 0; i < kSlotsPerPage; i++)
        suspect(InodeNumber{static_cast<uint32_t>(first + i)},
                "the page that holds its inode has the wrong checksum");
    }
    for (const OwnedPartition& owned : survey.partitions) {
      if (owned.partition.range().Has(page))
        suspect(owned.owner, "a page of its metadata has the wrong checksum");
    }
  }
}

}  // namespace mssdfs
