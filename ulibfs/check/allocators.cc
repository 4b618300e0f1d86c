#include "ulibfs/check/survey.h"

namespace mssdfs {
namespace {

// Makes a bitmap on the media equal to `wanted`. Returns how many bits were wrong.
Result<uint64_t> MendBitmap(Survey& survey, const Bitmap& bitmap, uint64_t bits,
                            const BitSet& wanted) {
  uint64_t wrong = 0;
  const auto compare = [&](uint64_t offset, MemoryZone::Extent extent) -> Status {
    const auto* words = reinterpret_cast<const uint64_t*>(extent.data);
    if (words == nullptr) return Damaged("a bitmap has no memory");
    for (uint64_t i = 0, index = offset / 8; i < extent.bytes / 8; i++, index++) {
      if (words[i] == wanted.Word(index)) continue;
      wrong += std::popcount(words[i] ^ wanted.Word(index));
      TRY(survey.findings.Fix(bitmap.WordAddress(index * 64), wanted.Word(index)));
    }
    return {};
  };
  TRY(survey.storage.memory().ForEachExtent(bitmap.WordAddress(0), Layout::BitmapBytes(bits),
                                            compare));
  return wrong;
}

uint64_t UsedInGroup(const BitSet& used, uint64_t group) {
  uint64_t count = 0;
  for (uint64_t word = 0; word < kSlotsPerSlab / 64; word++) {
    count += std::popcount(used.Word(group * kSlotsPerSlab / 64 + word));
  }
  return count;
}

Status MendSlotTable(Survey& survey, const char* name, const SlotTable& table, BitSet used) {
  MemoryZone& memory = survey.storage.memory();
  used.Set(0);
  if (const uint64_t wrong = TRY(MendBitmap(survey, table.bitmap(), table.slots(), used))) {
    survey.findings.Report("{} bitmap: {} bits are wrong", name, wrong);
  }
  const auto stored = TRY(memory.Load<SlotTableHeader>(table.header()));
  const auto groups = static_cast<uint32_t>(table.slots() / kSlotsPerSlab);
  SlotTableHeader header = stored;
  header.used = static_cast<uint32_t>(used.count());
  if (header.current_slab >= groups) header.current_slab = 0;
  header.slab_limit = std::min(header.slab_limit, groups);
  header.search_from = std::min(header.search_from, groups);
  for (uint32_t group = 0; group < groups; group++) {
    const uint64_t count = UsedInGroup(used, group);
    const bool current = group == header.current_slab;
    if (count < kSlotsPerSlab && !current) header.search_from = std::min(header.search_from, group);
    if (count != 0 || current) header.slab_limit = std::max(header.slab_limit, group + 1);
    const VirtualRange range = table.SlabRange(group);
    const uint64_t wanted = count != 0 || current ? range.bytes : 0;
    if (TRY(memory.BackedBytes(range.start, range.bytes)) == wanted) continue;
    survey.findings.Report("{} table: group {} has the wrong memory", name, group);
    if (wanted != 0) TRY(memory.Reserve({range, /*zero=*/true}));
    if (wanted == 0) TRY(memory.Release(range));
  }
  if (std::memcmp(&header, &stored, sizeof(header)) != 0) {
    survey.findings.Report("{} table: its header is wrong", name);
  }
  return survey.findings.Fix(table.header(), header);
}

Status MendFlash(Survey& survey) {
  Storage& storage = survey.storage;
  const uint64_t pages = Layout(storage.superblock()).flash_pages;
  if (const uint64_t wrong =
          TRY(MendBitmap(survey, storage.flash().raw_bitmap(), pages, survey.flash))) {
    survey.findings.Report("flash bitmap: {} bits are wrong", wrong);
  }
  auto header = TRY(storage.memory().Load<FlashHeader>(kFlashHeaderAddress));
  if (header.free_pages == pages - survey.flash.count() &&
      header.credited_pages == survey.credited_pages) {
    return {};
  }
  survey.findings.Report("flash allocator: its counts are wrong");
  header.free_pages = pages - survey.flash.count();
  header.credited_pages = survey.credited_pages;
  return survey.findings.Fix(kFlashHeaderAddress, header);
}

Result<Marks> ReadMarks(const MemoryZone& memory, const Bitmap& bitmap, uint64_t bits,
                        uint64_t used) {
  std::vector<uint64_t> words(DivideUp(bits, 64));
  TRY(memory.Read(bitmap.WordAddress(0), words.data(), words.size() * sizeof(uint64_t)));
  Marks marks{BitSet(words)};
  marks.trusted = marks.bits.count() == used;
  return marks;
}

Result<Marks> ReadMarks(const MemoryZone& memory, const SlotTable& table) {
  const uint32_t used = TRY(memory.Load<SlotTableHeader>(table.header())).used;
  return ReadMarks(memory, table.bitmap(), table.slots(), used);
}

}  // namespace

Status LoadMarks(Survey& survey) {
  const Storage& storage = survey.storage;
  survey.inode_marks = TRY(ReadMarks(storage.memory(), storage.inodes().raw_slots()));
  survey.record_marks = TRY(ReadMarks(storage.memory(), storage.records()));
  const uint64_t pages = Layout(storage.superblock()).flash_pages;
  const uint64_t free = TRY(storage.memory().Load<FlashHeader>(kFlashHeaderAddress)).free_pages;
  survey.flash_marks =
      TRY(ReadMarks(storage.memory(), storage.flash().raw_bitmap(), pages, pages - free));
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
