#include "ulibfs/space/slot_table.h"

#include "ulibfs/format/layout.h"

namespace mssdfs {
namespace {

// kSlotsPerSlab if there is none.
uint64_t FirstFree(const BitmapLine& line) {
  for (size_t i = 0; i < line.words.size(); i++) {
    if (line.words[i] != UINT64_MAX) return i * 64 + std::countr_one(line.words[i]);
  }
  return kSlotsPerSlab;
}

bool Empty(const BitmapLine& line) { return line.words == BitmapLine{}.words; }

}  // namespace

Status SlotTable::Format(Transaction& transaction) const {
  TRY(transaction.ClaimZeroed(SlabRange(0)));
  auto* header = TRY(transaction.Edit<SlotTableHeader>(header_));
  header->used = 1;
  header->slab_limit = 1;
  return bitmap_.Assign(transaction, 0, Bit::kSet);
}

Result<BitmapLine> SlotTable::LoadGroup(const Transaction& transaction, uint64_t group) const {
  if (group >= slots_ / kSlotsPerSlab) return Damaged("a slot table's header is damaged");
  return transaction.Load<BitmapLine>(bitmap_.WordAddress(group * kSlotsPerSlab));
}

Status SlotTable::MoveToOpenGroup(Transaction& transaction, SlotTableHeader& header) const {
  for (uint32_t group = header.search_from; group < slots_ / kSlotsPerSlab; group++) {
    const BitmapLine line = TRY(LoadGroup(transaction, group));
    if (FirstFree(line) == kSlotsPerSlab) continue;
    if (Empty(line)) TRY(transaction.ClaimZeroed(SlabRange(group)));
    header.current_slab = group;
    header.search_from = group + 1;
    header.slab_limit = std::max(header.slab_limit, group + 1);
    return {};
  }
  return kMetadataFull;
}

Result<uint32_t> SlotTable::Allocate(Transaction& transaction) const {
  // A group of records that was made from the last pages is for those who may use them.
  if (table_ == kRecordTableAddress && !transaction.WithinLimits()) return kMetadataFull;
  auto* header = TRY(transaction.Edit<SlotTableHeader>(header_));
  uint64_t within = FirstFree(TRY(LoadGroup(transaction, header->current_slab)));
  if (within == kSlotsPerSlab) {
    TRY(MoveToOpenGroup(transaction, *header));
    within = FirstFree(TRY(LoadGroup(transaction, header->current_slab)));
  }
  const auto slot = static_cast<uint32_t>(header->current_slab * kSlotsPerSlab + within);
  if (slot == 0) return Damaged("a slot table's bitmap is damaged");
  TRY(bitmap_.Assign(transaction, slot, Bit::kSet));
  header->used++;
  header->allocations++;
  return slot;
}

Status SlotTable::Free(Transaction& transaction, uint32_t slot) const {
  if (!InRange(slot) ||
      TRY(bitmap_.Assign(transaction, {slot, slot + uint64_t{1}}, Bit::kClear)) != 1) {
    return Damaged("an inode or record in use is marked free");
  }
  auto* header = TRY(transaction.Edit<SlotTableHeader>(header_));
  header->used--;
  const uint32_t group = slot / kSlotsPerSlab;
  if (group == header->current_slab) return {};
  header->search_from = std::min(header->search_from, group);
  if (Empty(TRY(LoadGroup(transaction, group)))) transaction.Release(SlabRange(group));
  return {};
}

}  // namespace mssdfs
