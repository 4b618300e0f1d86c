#include "ulibfs/space/inode_store.h"

namespace mssdfs {

// The count shares a word with flash_pages. If a crash loses it, recovery counts again.
void InodeHandle::AddMemoryPages(Persistence& persistence, uint32_t pages) const {
  InodeHot counted = hot();
  counted.memory_pages += pages;
  constexpr size_t kWord = offsetof(InodeHot, memory_pages) / sizeof(uint64_t);
  uint64_t* const counts = reinterpret_cast<uint64_t*>(media_) + kWord;
  persistence.Store(counts, std::bit_cast<StagedLines::Words>(counted)[kWord]);
  persistence.Flush(counts, sizeof(*counts), Site::kPageCountFlush);
}

Status InodeStore::ForEachMarked(const Bitmap& marks, InodeNumber only,
                                 FunctionRef<Status(InodeNumber)> visit) const {
  const auto header = TRY(slots_.Totals(memory_));
  Interval numbers{1, std::min(header.slab_limit * kSlotsPerSlab, capacity())};
  if (only != InodeNumber::kNone) numbers = numbers.Within({Raw(only), uint64_t{Raw(only)} + 1});
  for (;; numbers.begin++) {
    numbers.begin = TRY(marks.Find(memory_, numbers, Bit::kSet));
    if (numbers.empty()) return {};
    TRY(visit(InodeNumber{static_cast<uint32_t>(numbers.begin)}));
  }
}

Result<InodeNumber> InodeStore::NextInUse(uint64_t from) const {
  const uint64_t end = std::min(TRY(slots_.Totals(memory_)).slab_limit * kSlotsPerSlab, capacity());
  const uint64_t found =
      TRY(slots_.bitmap().Find(memory_, {std::max<uint64_t>(from, 1), end}, Bit::kSet));
  return found < end ? InodeNumber{static_cast<uint32_t>(found)} : InodeNumber::kNone;
}

Status InodeStore::ForEach(FunctionRef<Status(InodeNumber, const Inode&)> visit,
                           InodeNumber only) const {
  return ForEachMarked(slots_.bitmap(), only, [&](InodeNumber number) -> Status {
    const Result<Inode> inode = Load(number);
    if (inode.code() == EIO) return inode.error();
    return inode.ok() ? visit(number, *inode) : Status();
  });
}

Status InodeStore::ForEachFile(InodeNumber only,
                               FunctionRef<Status(InodeNumber, const Inode&)> visit) const {
  const auto if_regular = [&](InodeNumber number, const Inode& inode) {
    return S_ISREG(inode.cold.mode) ? visit(number, inode) : Status();
  };
  return ForEach(if_regular, only);
}

Result<Census> InodeStore::TakeCensus(InodeNumber only) const {
  Census census;
  TRY(ForEachFile(only, [&](InodeNumber /*number*/, const Inode& inode) -> Status {
    const InodeHot& hot = inode.hot;
    census.memory_pages += hot.memory_pages;
    census.flash_pages += hot.flash_pages;
    if (hot.memory_pages != 0)
      (hot.flash_pages != 0 ? census.files_in_both : census.files_in_memory)++;
    if (hot.memory_pages == 0 && hot.flash_pages != 0) census.files_on_flash++;
    return {};
  }));
  return census;
}

Result<InodeNumber> InodeStore::Create(Transaction& transaction, const Inode& inode) const {
  const InodeNumber number{TRY(slots_.Allocate(transaction))};
  TRY(transaction.LockInDoubt(number));
  *TRY(EditHot(transaction, number)) = inode.hot;
  InodeCold* cold = TRY(EditCold(transaction, number));
  if (cold->mode != 0) return Damaged("an inode in use is marked free");
  *cold = inode.cold;
  const VirtualAddress header = slots_.header(slots_.GroupOf(Raw(number)));
  cold->generation = TRY(transaction.Load<SlotTableHeader>(header)).allocations;
  return number;
}

Status InodeStore::Free(Transaction& transaction, InodeNumber number) const {
  TRY(EditCold(transaction, number))->mode = 0;
  return slots_.Free(transaction, Raw(number));
}

// Slot 0 is marked as used, and holds no inode.
Result<uint64_t> InodeStore::Count() const {
  return SubtractOrZero(TRY(slots_.Totals(memory_)).used, 1);
}

Status InodeStore::Mark(Transaction& transaction, InodeNumber number, Bit unsettled) const {
  TRY(transaction.LockInode(number));
  if (TRY(IsUnsettled(transaction, number)) == (unsettled == Bit::kSet)) return {};
  // Other inodes have bits in the same word.
  TRY(transaction.Lock(transaction.locks().groups[slots_.GroupOf(Raw(number))]));
  return unsettled_.Assign(transaction, Raw(number), unsettled);
}

}  // namespace mssdfs
