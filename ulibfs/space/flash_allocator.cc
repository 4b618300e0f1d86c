#include "ulibfs/space/flash_allocator.h"

#include <bit>

#include "ulibfs/space/inode_store.h"

namespace mssdfs {

// A strict overwrite must fit whole, but cannot replace more than there is. Others go in steps.
uint64_t FlashAllocator::SparePages(uint64_t pages, Mode mode) {
  if (mode == Mode::kStrict) return std::min(kPromisedStrictBytes / kPageBytes + 1, pages / 2);
  return std::clamp(pages / 64, kPagesPerBlock, kMiB / kPageBytes);
}

Status FlashAllocator::Format(Transaction& transaction) const {
  TRY(transaction.Edit<FlashHeader>(kFlashHeaderAddress))->free_pages = pages_ - 1;
  return bitmap_.Assign(transaction, 0, Bit::kSet);
}

Result<uint64_t> FlashAllocator::AvailablePages(const Transaction& transaction) const {
  const auto header = TRY(transaction.Load<FlashHeader>(kFlashHeaderAddress));
  uint64_t promised = header.credited_pages + spare_pages_;
  for (uint32_t i = 0; i < shared_.hold_limit; i++) promised += shared_.holds[i].pages;
  return SubtractOrZero(std::min(header.free_pages, pages_), promised);
}

Result<Interval> FlashAllocator::NextFreeRun(Interval within, uint64_t most) const {
  Interval run;
  run.begin = TRY(bitmap_.Find(memory_, within, Bit::kClear));
  run.end =
      TRY(bitmap_.Find(memory_, {run.begin, std::min(within.end, run.begin + most)}, Bit::kSet));
  for (uint32_t i = 0; i < shared_.hold_limit; i++) {
    const Hold& hold = shared_.holds[i];
    if (hold.pages == 0) continue;
    const uint64_t end = uint64_t{hold.first} + hold.stretch;
    for (const Interval held :
         {Interval{hold.first, end}, Interval{0, SubtractOrZero(end, pages_)}}) {
      if (held.Within(run).empty()) continue;
      if (held.begin <= run.begin) return Interval{held.end, held.end};
      run.end = held.begin;
    }
  }
  return run;
}

Result<uint64_t> FlashAllocator::Gather(uint32_t pages, uint32_t shortest, uint64_t distance,
                                        std::vector<FlashExtent>& extents) const {
  extents.clear();
  const uint64_t cursor = shared_.cursor;
  for (const Interval part : {Interval{cursor, std::min(pages_, cursor + distance)},
                              Interval{0, SubtractOrZero(cursor + distance, pages_)}}) {
    for (uint64_t at = std::max<uint64_t>(part.begin, 1); at < part.end;) {
      const Interval run = TRY(NextFreeRun({at, part.end}, pages));
      at = run.end;
      if (run.empty() || run.size() < std::min(shortest, pages)) continue;
      extents.push_back({FlashPage{0} + run.begin, static_cast<uint32_t>(run.size())});
      pages -= extents.back().pages;
      if (pages == 0) return (run.end - 1 + pages_ - Raw(extents.front().first)) % pages_ + 1;
    }
  }
  return uint64_t{0};
}

Result<FlashAllocator::Hold*> FlashAllocator::HoldPages(const Transaction& transaction,
                                                        ClientId client, uint32_t pages,
                                                        uint32_t covered,
                                                        std::vector<FlashExtent>& extents) {
  const uint64_t available = TRY(AvailablePages(transaction));
  const uint32_t cost = pages - std::min(pages, covered);
  if (cost > available || pages > TRY(FreePages())) return kBlockZoneFull;
  // Whole blocks keep the block map small and the requests large, so look for them first.
  // The hold hides the short runs that this passes over, so it stays near, and is for roomy zones.
  const uint64_t nearby = 8 * std::max<uint64_t>(pages, kPagesPerBlock);
  uint64_t stretch = 0;
  if (available > 4 * nearby) stretch = TRY(Gather(pages, kPagesPerBlock, nearby, extents));
  if (stretch == 0) stretch = TRY(Gather(pages, 1, pages_, extents));
  if (stretch == 0) {
    const auto holds = std::span(shared_.holds).first(shared_.hold_limit);
    const bool hidden =
        std::any_of(holds.begin(), holds.end(), [](Hold hold) { return hold.pages != 0; });
    return hidden ? Error{EAGAIN} : kBlockZoneFull;
  }

  const uint32_t first = Raw(extents.front().first);
  shared_.cursor = static_cast<uint32_t>((first + stretch) % pages_);
  return AddHold({std::max(cost, 1U), client, first, static_cast<uint32_t>(stretch)});
}

Result<FlashAllocator::Hold*> FlashAllocator::AddHold(Hold hold) {
  uint32_t unused = 0;
  while (unused < shared_.hold_limit && shared_.holds[unused].pages != 0) unused++;
  if (unused == shared_.holds.size()) return kFlashHeld;
  shared_.hold_limit = std::max(shared_.hold_limit, unused + 1);
  Hold* entry = &shared_.holds[unused];
  *entry = {0, hold.client, hold.first, hold.stretch};
  __atomic_store_n(&entry->pages, hold.pages, __ATOMIC_RELEASE);
  return entry;
}

uint64_t FlashAllocator::region_pages() const {
  return AlignUp(DivideUp(pages_, shared_.freed_regions.size() * 64), kMiB / kPageBytes);
}

Result<FlashAllocator::Hold*> FlashAllocator::HoldFreed(const Transaction& /*locked*/,
                                                        ClientId client,
                                                        std::vector<FlashExtent>& extents) {
  extents.clear();
  auto& words = shared_.freed_regions;
  const auto word =
      std::find_if(words.begin(), words.end(), [](uint64_t bits) { return bits != 0; });
  if (word == words.end()) {
    shared_.freed_pages = 0;
    return nullptr;
  }
  // Writers cannot use the stretch meanwhile, so it is a small part of the zone.
  const int first = std::countr_zero(*word);
  const uint64_t regions =
      std::min<uint64_t>(std::countr_one(*word >> first), DivideUp(pages_ / 8, region_pages()));
  *word &= ~(UINT64_MAX >> (64 - regions) << first);
  const uint64_t begin = ((word - words.begin()) * 64 + first) * region_pages();
  const uint64_t end = std::min(pages_, begin + regions * region_pages());
  for (uint64_t at = std::max<uint64_t>(begin, 1); at < end;) {
    const Interval run = TRY(NextFreeRun({at, end}, pages_));
    at = run.end;
    // A shorter run is not worth a command. It goes when its neighbours do.
    if (run.size() >= kPagesPerBlock) {
      extents.push_back({FlashPage{0} + run.begin, static_cast<uint32_t>(run.size())});
    }
  }
  return AddHold({1, client, static_cast<uint32_t>(begin), static_cast<uint32_t>(end - begin)});
}

Result<uint64_t> FlashAllocator::FreePages() const {
  return std::min(TRY(memory_.Load<FlashHeader>(kFlashHeaderAddress)).free_pages, pages_);
}

Result<uint64_t> FlashAllocator::PagesBeyond(uint64_t spare) const {
  const auto header = TRY(memory_.Load<FlashHeader>(kFlashHeaderAddress));
  return SubtractOrZero(std::min(header.free_pages, pages_), header.credited_pages + spare);
}

void FlashAllocator::LetGoAll(const Transaction& locked, ClientId client) {
  for (uint32_t i = 0; i < shared_.hold_limit; i++) {
    if (shared_.holds[i].client == client) LetGo(locked, &shared_.holds[i]);
  }
}

Status FlashAllocator::Mark(Transaction& transaction, FlashExtent extent, Bit taken) const {
  const Interval bits{Raw(extent.first), uint64_t{Raw(extent.first)} + extent.pages};
  if (!InRange(extent) || TRY(bitmap_.Assign(transaction, bits, taken)) != extent.pages) {
    return Damaged("the flash bitmap disagrees with a block map");
  }
  uint64_t& free_pages = TRY(transaction.Edit<FlashHeader>(kFlashHeaderAddress))->free_pages;
  free_pages = taken == Bit::kSet ? free_pages - extent.pages : free_pages + extent.pages;
  return {};
}

Status FlashAllocator::Take(Transaction& transaction, FlashExtent extent) const {
  return Mark(transaction, extent, Bit::kSet);
}

Status FlashAllocator::Free(Transaction& transaction, FlashExtent extent) const {
  TRY(Mark(transaction, extent, Bit::kClear));
  const uint64_t last = (uint64_t{Raw(extent.first)} + extent.pages - 1) / region_pages();
  for (uint64_t region = Raw(extent.first) / region_pages(); region <= last; region++) {
    shared_.freed_regions[region / 64] |= uint64_t{1} << region % 64;
  }
  shared_.freed_pages.store(pages_to_discard() + extent.pages, std::memory_order_relaxed);
  return {};
}

Status FlashAllocator::SetCredit(Transaction& transaction, InodeNumber inode,
                                 uint64_t credit) const {
  const uint32_t old_credit = TRY(StagedCold(transaction, inode)).flash_credit;
  if (credit > old_credit && credit - old_credit > TRY(AvailablePages(transaction)))
    return kBlockZoneFull;
  return AddCredit(transaction, inode, credit - old_credit);
}

Status FlashAllocator::AddCredit(Transaction& transaction, InodeNumber inode, uint64_t pages) {
  if (pages == 0) return {};
  TRY(EditCold(transaction, inode))->flash_credit += static_cast<uint32_t>(pages);
  TRY(transaction.Edit<FlashHeader>(kFlashHeaderAddress))->credited_pages += pages;
  return {};
}

}  // namespace mssdfs
