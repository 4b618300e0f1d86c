#include "ulibfs/space/slot_table.h"

#include <algorithm>
#include <bit>
#include <vector>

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

bool HasCurrentSlab(const SlotTableHeader& header, uint32_t group) {
  return header.current_slab != 0 || group == 0;
}

}  // namespace

Status SlotTable::Format(Transaction& transaction) const {
  TRY(transaction.ClaimZeroed(SlabRange(0)));
  auto* first = TRY(transaction.Edit<SlotTableHeader>(header(0)));
  first->used = 1;
  first->slab_limit = 1;
  return bitmap_.Assign(transaction, 0, Bit::kSet);
}

Result<BitmapLine> SlotTable::LoadSlab(const Transaction& transaction, uint32_t slab) const {
  if (slab >= slabs()) return Damaged("a slot table's header is damaged");
  return transaction.Load<BitmapLine>(bitmap_.WordAddress(slab * kSlotsPerSlab));
}

uint32_t SlotTable::NextSlabOf(uint32_t group, uint32_t slab) const {
  const uint32_t runs_ahead = (group - GroupOfSlab(slab)) & (groups() - 1);
  return runs_ahead == 0 ? slab : AlignDown(slab, kSlabsPerRun) + runs_ahead * kSlabsPerRun;
}

Result<bool> SlotTable::MoveToOpenSlab(Transaction& transaction, uint32_t group,
                                       NewSlab new_slab) const {
  auto* edited = TRY(transaction.Edit<SlotTableHeader>(header(group)));
  const uint32_t end = new_slab == NewSlab::kNo ? std::min(edited->slab_limit, slabs()) : slabs();
  bool passed_empty = false;
  for (uint32_t slab = NextSlabOf(group, std::min(edited->search_from, end)); slab < end;
       slab = NextSlabOf(group, slab + 1)) {
    const BitmapLine line = TRY(LoadSlab(transaction, slab));
    if (FirstFree(line) == kSlotsPerSlab) continue;
    if (Empty(line) && new_slab == NewSlab::kNo) {
      passed_empty = true;
      continue;
    }
    if (Empty(line)) TRY(transaction.ClaimZeroed(SlabRange(slab)));
    edited->current_slab = slab;
    if (!passed_empty) edited->search_from = slab + 1;
    edited->slab_limit = std::max(edited->slab_limit, slab + 1);
    return true;
  }
  if (!passed_empty) edited->search_from = std::max(edited->search_from, end);
  return false;
}

// A new slab has all its pages. An older one has given back those that it did not use.
Status SlotTable::ClaimPage(Transaction& transaction, uint32_t slot) const {
  const VirtualRange page = PageOf(slot);
  if (!transaction.Releases(page) && TRY(transaction.memory().NextStored(page)).bytes != 0)
    return {};
  return transaction.ClaimZeroed(page);
}

Result<uint32_t> SlotTable::TakeFrom(Transaction& transaction, uint32_t group,
                                     NewSlab new_slab) const {
  auto* edited = TRY(transaction.Edit<SlotTableHeader>(header(group)));
  BitmapLine line{};
  uint64_t within = kSlotsPerSlab;
  if (HasCurrentSlab(*edited, group))
    within = FirstFree(line = TRY(LoadSlab(transaction, edited->current_slab)));
  if (within == kSlotsPerSlab) {
    if (!TRY(MoveToOpenSlab(transaction, group, new_slab))) return 0U;
    within = FirstFree(line = TRY(LoadSlab(transaction, edited->current_slab)));
  }
  const auto slot = static_cast<uint32_t>(edited->current_slab * kSlotsPerSlab + within);
  if (slot == 0) return Damaged("a slot table's bitmap is damaged");
  if (GroupOf(slot) != group) return Damaged("a slot table's header is damaged");
  if (frees_pages() && !PageInUse(line, slot)) TRY(ClaimPage(transaction, slot));
  TRY(bitmap_.Assign(transaction, slot, Bit::kSet));
  edited->used++;
  edited->allocations++;
  return slot;
}

Result<uint32_t> SlotTable::Allocate(Transaction& transaction) const {
  // A slab of records that was made from the last pages is for those who may use them.
  if (kind_ == Kind::kRecords && !transaction.WithinLimits()) return kMetadataFull;
  // Where memory is short, any group's free slot is better than a new slab.
  const NewSlab at_first =
      transaction.HasRoomFor(4 * kSlabBytes) ? NewSlab::kIfNeeded : NewSlab::kNo;
  const uint32_t slot = TRY(TakeFrom(transaction, TRY(transaction.LockSomeGroup()), at_first));
  return slot != 0 ? slot : AllocateAnywhere(transaction, at_first);
}

[[gnu::noinline]] Result<uint32_t> SlotTable::AllocateAnywhere(Transaction& transaction,
                                                               NewSlab at_first) const {
  const uint32_t own = transaction.affinity().place();
  for (uint32_t tried = 1; tried < groups(); tried++) {
    const uint32_t group = (own + tried) % groups();
    if (!TRY(transaction.TryLock(transaction.locks().groups[group]))) continue;
    if (const uint32_t slot = TRY(TakeFrom(transaction, group, at_first)); slot != 0) {
      transaction.affinity().MoveTo(group);
      return slot;
    }
  }
  // It fails only once it has waited for every group.
  for (const NewSlab new_slab : {NewSlab::kNo, NewSlab::kIfNeeded}) {
    for (uint32_t tried = 0; tried < groups(); tried++) {
      const uint32_t group = (own + tried) % groups();
      TRY(transaction.Lock(transaction.locks().groups[group]));
      if (const uint32_t slot = TRY(TakeFrom(transaction, group, new_slab)); slot != 0) return slot;
    }
  }
  return kMetadataFull;
}

Status SlotTable::Free(Transaction& transaction, uint32_t slot) const {
  const Error already_free = Damaged("an inode or record in use is marked free");
  if (!InRange(slot)) return already_free;
  TRY(transaction.Lock(transaction.locks().groups[GroupOf(slot)]));
  if (TRY(bitmap_.Assign(transaction, {slot, slot + uint64_t{1}}, Bit::kClear)) != 1)
    return already_free;
  auto* edited = TRY(transaction.Edit<SlotTableHeader>(header(GroupOf(slot))));
  edited->used--;
  const uint32_t slab = slot / kSlotsPerSlab;
  if (slab == edited->current_slab) return {};
  edited->search_from = std::min(edited->search_from, slab);
  const BitmapLine line = TRY(LoadSlab(transaction, slab));
  if (Empty(line)) {
    transaction.Release(SlabRange(slab));
  } else if (frees_pages() && !PageInUse(line, slot)) {
    transaction.Release(PageOf(slot));
  }
  return {};
}

Status SlotTable::ReleaseIdleSlab(Transaction& transaction, uint32_t group) const {
  const auto is_idle = [&]() -> Result<bool> {
    const uint32_t slab = TRY(transaction.Load<SlotTableHeader>(header(group))).current_slab;
    return slab != 0 && GroupOfSlab(slab) == group && Empty(TRY(LoadSlab(transaction, slab)));
  };
  if (group == 0 || !TRY(is_idle()) ||
      !TRY(transaction.TryLock(transaction.locks().groups[group])) || !TRY(is_idle())) {
    return {};
  }
  auto* edited = TRY(transaction.Edit<SlotTableHeader>(header(group)));
  transaction.Release(SlabRange(edited->current_slab));
  edited->search_from = std::min(edited->search_from, std::exchange(edited->current_slab, 0));
  return {};
}

Status SlotTable::Divide(Transaction& transaction, const SlotTable& divided) const {
  auto* whole = TRY(transaction.Edit<SlotTableHeader>(header(0)));
  // Each group counts on from the same number, so that no slot sees a generation again.
  std::vector<SlotTableHeader> headers(divided.groups(), {0, whole->allocations, 0, 0, 0, {}});
  for (uint32_t slab = 0; slab < whole->slab_limit; slab++) {
    SlotTableHeader& part = headers[divided.GroupOfSlab(slab)];
    const BitmapLine line = TRY(LoadSlab(transaction, slab));
    for (const uint64_t word : line.words) part.used += std::popcount(word);
    if (slab == whole->current_slab) part.current_slab = slab;
    part.slab_limit = slab + 1;
  }
  for (uint32_t group = 0; group < divided.groups(); group++)
    *TRY(transaction.Edit<SlotTableHeader>(divided.header(group))) = headers[group];
  *whole = {};
  return {};
}

Result<SlotTableHeader> SlotTable::Totals(const MemoryZone& memory) const {
  SlotTableHeader totals{};
  for (uint32_t group = 0; group < groups(); group++) {
    const auto part = TRY(memory.Load<SlotTableHeader>(header(group)));
    totals.used += part.used;
    totals.slab_limit = std::max(totals.slab_limit, part.slab_limit);
  }
  return totals;
}

}  // namespace mssdfs
