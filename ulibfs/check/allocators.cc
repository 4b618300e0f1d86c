#include "ulibfs/check/raw_media.h"
#include "ulibfs/check/survey.h"

namespace mssdfs {
namespace {

// How many of a bitmap's bits may be set, in whole pages.
Result<uint64_t> StoredBits(const MemoryZone& memory, const Bitmap& bitmap, uint64_t bits) {
  const BitmapPlace& place = bitmap.place();
  if (bits <= place.packed_bits) return place.packed_bits;
  const uint64_t bytes =
      TRY(MeasureStored(memory, {place.extension, Layout::BitmapBytes(bits)})).end;
  return std::max(place.packed_bits, bytes * 8);
}

// Makes a bitmap on the media equal to `wanted`. Returns how many bits were wrong.
Result<uint64_t> MendBitmap(Survey& survey, const Bitmap& bitmap, uint64_t bits,
                            const BitSet& wanted) {
  MemoryZone& memory = survey.storage.memory();
  uint64_t wrong = 0;
  const uint64_t end = std::max(TRY(StoredBits(memory, bitmap, bits)), wanted.limit());
  for (uint64_t first = 0; first < end; first += kPageBytes * 8) {
    std::array<uint64_t, kPageBytes / 8> words;
    TRY(memory.Load(bitmap.WordAddress(first), words));
    for (uint64_t i = 0, index = first / 64; i < words.size(); i++, index++) {
      if (words[i] == wanted.Word(index)) continue;
      wrong += std::popcount(words[i] ^ wanted.Word(index));
      TRY(survey.findings.Fix(bitmap.WordAddress(index * 64), wanted.Word(index)));
    }
  }
  return wrong;
}

uint64_t UsedInSlab(const BitSet& used, uint64_t slab) {
  uint64_t count = 0;
  for (uint64_t word = 0; word < kSlotsPerSlab / 64; word++) {
    count += std::popcount(used.Word(slab * kSlotsPerSlab / 64 + word));
  }
  return count;
}

// Returns whether the slab had the pages that it should.
Result<bool> MendSlabPages(Survey& survey, const SlotTable& table, const BitSet& used,
                           uint64_t slab, bool wanted) {
  MemoryZone& memory = survey.storage.memory();
  const VirtualRange range = table.SlabRange(slab);
  if (!wanted) {
    if (TRY(memory.NextStored(range)).bytes == 0) return true;
    TRY(ReleaseStored(survey, range));
    return false;
  }
  BitmapLine line;
  for (size_t i = 0; i < line.words.size(); i++)
    line.words[i] = used.Word(slab * line.words.size() + i);
  bool sound = true;
  for (uint64_t slot = slab * kSlotsPerSlab; slot < (slab + 1) * kSlotsPerSlab;
       slot += kSlotsPerPage) {
    if ((table.frees_pages() && !SlotTable::PageInUse(line, slot)) ||
        TRY(memory.NextStored(table.PageOf(slot))).bytes != 0) {
      continue;
    }
    TRY(memory.Reserve({table.PageOf(slot), /*zero=*/true}));
    sound = false;
  }
  return sound;
}

Status MendSlabsOf(Survey& survey, const char* name, const SlotTable& table, const BitSet& used,
                   uint32_t group, uint64_t slabs) {
  MemoryZone& memory = survey.storage.memory();
  const auto stored = TRY(memory.Load<SlotTableHeader>(table.header(group)));
  SlotTableHeader header = stored;
  header.used = 0;
  if (header.current_slab >= slabs || table.GroupOfSlab(header.current_slab) != group)
    header.current_slab = 0;
  header.slab_limit = std::min(header.slab_limit, table.slabs());
  header.search_from = std::min(header.search_from, table.slabs());
  for (uint32_t slab = table.NextSlabOf(group, 0); slab < slabs;
       slab = table.NextSlabOf(group, slab + 1)) {
    const uint64_t count = UsedInSlab(used, slab);
    const bool current = slab == header.current_slab;
    header.used += count;
    if (count < kSlotsPerSlab && !current) header.search_from = std::min(header.search_from, slab);
    if (count != 0 || current) header.slab_limit = std::max(header.slab_limit, slab + 1);
    if (!TRY(MendSlabPages(survey, table, used, slab, count != 0 || current)))
      survey.findings.Report("{} table: slab {} has the wrong memory", name, slab);
  }
  // The slabs from here on are all free.
  const uint32_t first_unused = table.NextSlabOf(group, slabs);
  if (first_unused < table.slabs()) header.search_from = std::min(header.search_from, first_unused);
  if (std::memcmp(&header, &stored, sizeof(header)) != 0) {
    survey.findings.Report("{} table: its header is wrong", name);
  }
  return survey.findings.Fix(table.header(group), header);
}

Status MendSlotTable(Survey& survey, const char* name, const SlotTable& table, BitSet used) {
  used.Set(0);
  if (const uint64_t wrong = TRY(MendBitmap(survey, table.bitmap(), table.slots(), used))) {
    survey.findings.Report("{} bitmap: {} bits are wrong", name, wrong);
  }
  const MemoryZone& memory = survey.storage.memory();
  const uint64_t stored =
      TRY(MeasureStored(memory, {table.SlabRange(0).start, table.slots() * kSlotBytes})).end;
  const uint64_t slabs =
      std::max(DivideUp(stored, kSlabBytes), DivideUp(used.limit(), kSlotsPerSlab));
  for (uint32_t group = 0; group < table.groups(); group++) {
    const uint64_t current = TRY(memory.Load<SlotTableHeader>(table.header(group))).current_slab;
    // Without groups, a current slab has all its pages even if it is empty.
    const uint64_t end = table.frees_pages() ? slabs : std::max(slabs, current + 1);
    TRY(MendSlabsOf(survey, name, table, used, group, std::min<uint64_t>(end, table.slabs())));
  }
  return {};
}

Status MendFlash(Survey& survey) {
  Storage& storage = survey.storage;
  const Layout& layout = storage.layout();
  const uint64_t pages = layout.flash_pages;
  if (const uint64_t wrong =
          TRY(MendBitmap(survey, storage.flash().raw_bitmap(), pages, survey.flash))) {
    survey.findings.Report("flash bitmap: {} bits are wrong", wrong);
  }
  std::vector<uint64_t> free(layout.groups);
  for (uint64_t page = 0; page < pages; page += 64) {
    free[layout.GroupOfFlash(page)] +=
        std::min<uint64_t>(64, pages - page) -
        std::popcount(survey.flash.Word(page / 64) | survey.frozen.Word(page / 64));
  }
  bool wrong = false;
  const auto mend = [&](VirtualAddress address, uint64_t count) -> Status {
    wrong |= TRY(storage.memory().Load<uint64_t>(address)) != count;
    return survey.findings.Fix(address, count);
  };
  for (uint32_t group = 0; group < layout.groups; group++)
    TRY(mend(layout.FlashCount(group), free[group]));
  TRY(mend(kFlashHeaderAddress + offsetof(FlashHeader, credited_pages), survey.credited_pages));
  if (wrong) survey.findings.Report("flash allocator: its counts are wrong");
  return {};
}

Result<Marks> ReadMarks(const MemoryZone& memory, const Bitmap& bitmap, uint64_t bits,
                        uint64_t used) {
  std::vector<uint64_t> words(DivideUp(std::min(bits, TRY(StoredBits(memory, bitmap, bits))), 64));
  const uint64_t packed = std::min(words.size(), bitmap.place().packed_bits / 64);
  TRY(memory.ReadMetadata(bitmap.WordAddress(0), words.data(), packed * sizeof(uint64_t)));
  TRY(memory.ReadMetadata(bitmap.WordAddress(packed * 64), words.data() + packed,
                          (words.size() - packed) * sizeof(uint64_t)));
  Marks marks{BitSet(words)};
  marks.trusted = marks.bits.count() == used;
  return marks;
}

Result<Marks> ReadMarks(const MemoryZone& memory, const SlotTable& table) {
  const uint32_t used = TRY(table.Totals(memory)).used;
  return ReadMarks(memory, table.bitmap(), table.slots(), used);
}

}  // namespace

Status LoadMarks(Survey& survey) {
  const Storage& storage = survey.storage;
  survey.inode_marks = TRY(ReadMarks(storage.memory(), storage.inodes().raw_slots()));
  survey.record_marks = TRY(ReadMarks(storage.memory(), storage.records()));
  const uint64_t pages = Layout(storage.superblock()).flash_pages;
  const uint64_t free = TRY(storage.flash().FreePages());
  survey.flash_marks =
      TRY(ReadMarks(storage.memory(), storage.flash().raw_bitmap(), pages, pages - free));
  if (survey.flash_marks.trusted || !storage.layout().has_groups) return {};
  uint64_t used = 0;
  for (uint64_t word = 0; word < DivideUp(pages, 64); word++)
    used += std::popcount(TRY(storage.flash().TakenBits(word)));
  survey.flash_marks.trusted = used == pages - free;
  return {};
}

Status MendAllocators(Survey& survey) {
  Storage& storage = survey.storage;
  TRY(MendSlotTable(survey, "inode", storage.inodes().raw_slots(), survey.inodes));
  TRY(MendSlotTable(survey, "record", storage.records(), survey.records));
  if (TRY(MendBitmap(survey, storage.inodes().raw_unsettled(), storage.inodes().capacity(),
                     survey.unsettled)) != 0) {
    survey.findings.Report("unsettled bitmap: it marks the wrong inodes");
  }
  return MendFlash(survey);
}

}  // namespace mssdfs
