#include "ulibfs/space/flash_allocator.h"

#include <bit>

#include "ulibfs/space/inode_store.h"

namespace mssdfs {

namespace {

constexpr uint64_t kPagesWorthDiscarding = 4 * kMiB / kPageBytes;
// More than one transaction moves. Counts that are read without their locks may be off by this much
// for each writer.
constexpr uint64_t kPagesInDoubt = 8 * kMiB / kPageBytes;

constexpr Error kBitmapDisagrees{EUCLEAN, "the flash bitmap disagrees with a block map"};

using CountLine = std::array<ShareCount, kLineBytes / sizeof(ShareCount)>;

VirtualAddress CountLineOf(uint64_t page) {
  return ShareCountAddress(AlignDown(page, CountLine().size()));
}

// The part of `pages` that lies in the same word of a bitmap as the first.
Interval FirstWord(Interval pages) {
  return pages.Within({0, AlignUp(pages.begin + 1, FlashAllocator::kPagesPerWord)});
}

uint64_t BitsOf(Interval word) { return UINT64_MAX >> (64 - word.size()) << word.begin % 64; }

// The stretch that gathered extents span, as FlashHolds::Add takes it.
Interval StretchOf(const std::vector<FlashExtent>& extents) {
  return {Raw(extents.front().first), uint64_t{Raw(extents.back().first)} + extents.back().pages};
}

}  // namespace

// A strict overwrite must fit whole, but cannot replace more than there is. Others go in steps.
uint64_t FlashAllocator::SparePages() const {
  const uint64_t pages = zone_pages();
  if (mode_ == Mode::kStrict) return std::min(kPromisedStrictBytes / kPageBytes + 1, pages / 2);
  return std::clamp(pages / 64, kPagesPerBlock, kMiB / kPageBytes);
}

Status FlashAllocator::FollowGrowth() {
  if (!layout_.has_groups) return {};
  zone_bytes_ = &TRY(memory_.Locate<Superblock>(kSuperblockAddress))->block_zone_bytes;
  return {};
}

Status FlashAllocator::AddPages(Transaction& transaction, Interval gained) const {
  const uint64_t section = layout_.section_pages;
  const uint64_t round = section * layout_.groups;
  for (uint32_t group = 0; group < layout_.groups; group++) {
    const auto owned_below = [&](uint64_t end) {
      return end / round * section +
             std::min(section, SubtractOrZero(end % round, group * section));
    };
    *TRY(transaction.Edit<uint64_t>(layout_.FlashCount(group))) +=
        owned_below(gained.end) - owned_below(gained.begin);
  }
  return {};
}

Status FlashAllocator::Format(Transaction& transaction) const {
  TRY(transaction.Edit<FlashHeader>(kFlashHeaderAddress))->free_pages = zone_pages() - 1;
  return bitmap_.Assign(transaction, 0, Bit::kSet);
}

Status FlashAllocator::Divide(Transaction& transaction, const Layout& divided) const {
  for (Interval rest{0, zone_pages()}; !rest.empty();) {
    rest.begin = TRY(bitmap_.Find(memory_, rest, Bit::kClear));
    const Interval section = rest.Within({0, AlignUp(rest.begin + 1, divided.section_pages)});
    const Interval free{rest.begin, TRY(bitmap_.Find(memory_, section, Bit::kSet))};
    *TRY(transaction.Edit<uint64_t>(divided.FlashCount(divided.GroupOfFlash(free.begin)))) +=
        free.size();
    rest.begin = free.end;
  }
  TRY(transaction.Edit<FlashHeader>(kFlashHeaderAddress))->free_pages = 0;
  return {};
}

template <typename Source>
Result<uint64_t> FlashAllocator::CountFree(const Source& source) const {
  uint64_t free = 0;
  for (uint32_t group = 0; group < layout_.groups; group++)
    free += TRY(source.template Load<uint64_t>(layout_.FlashCount(group)));
  return std::min(free, zone_pages());
}

// The counts share a page, so one walk finds them all.
template <>
Result<uint64_t> FlashAllocator::CountFree(const MemoryZone& source) const {
  const auto* lines = TRY(source.Locate<StagedLines::Words>(layout_.FlashCount(0)));
  uint64_t free = 0;
  for (const StagedLines::Words& line : std::span(lines, layout_.groups)) free += Snapshot(line[0]);
  return std::min(free, zone_pages());
}

// A holder lets go after its commit, so the holds are read first, lest its pages be missed twice.
template <typename Source>
Result<uint64_t> FlashAllocator::Available(const Source& source, const FlashHold* ignored) const {
  uint64_t promised = SparePages();
  for (const FlashHold& hold : shared_.holds.all()) promised += &hold == ignored ? 0 : hold.pages();
  promised += TRY(source.template Load<FlashHeader>(kFlashHeaderAddress)).credited_pages;
  return SubtractOrZero(TRY(CountFree(source)), promised);
}

Result<uint64_t> FlashAllocator::AvailablePages() const { return Available(memory_, nullptr); }

Result<uint64_t> FlashAllocator::FreePages() const { return CountFree(memory_); }

Status FlashAllocator::LockAll(Transaction& transaction) const {
  for (MetadataLock& lock : std::span(transaction.locks().sections).first(layout_.groups))
    TRY(transaction.Lock(lock));
  return transaction.Lock(transaction.locks().credits);
}

Result<Interval> FlashAllocator::NextFreeRun(Interval within, uint64_t most) const {
  Interval run;
  run.begin = TRY(bitmap_.Find(memory_, within, Bit::kClear));
  run.end =
      TRY(bitmap_.Find(memory_, {run.begin, std::min(within.end, run.begin + most)}, Bit::kSet));
  if (layout_.has_groups && !run.empty()) {
    const uint64_t thawed = TRY(frozen_.Find(memory_, {run.begin, within.end}, Bit::kClear));
    if (thawed != run.begin) return Interval{thawed, thawed};
    run.end = TRY(frozen_.Find(memory_, run, Bit::kSet));
  }
  for (const FlashHold& hold : shared_.holds.all()) {
    for (const Interval held : hold.parts()) {
      if (held.Within(run).empty()) continue;
      if (held.begin <= run.begin) return Interval{held.end, held.end};
      run.end = held.begin;
    }
  }
  return run;
}

Result<bool> FlashAllocator::Gather(Transaction& transaction, uint64_t from, uint32_t pages,
                                    uint32_t shortest, uint64_t distance,
                                    std::vector<FlashExtent>& extents) const {
  extents.clear();
  const uint64_t zone = zone_pages();
  const uint64_t end = from + std::min(distance, zone);
  for (Interval rest : {Interval{std::max<uint64_t>(from, 1), std::min(zone, end)},
                        Interval{1, SubtractOrZero(end, zone)}}) {
    while (!rest.empty()) {
      const Interval section = FirstSection(rest);
      if (!TRY(transaction.TryLock(LockOf(transaction, rest.begin)))) {
        rest.begin = section.end;
        continue;
      }
      const Interval run = TRY(NextFreeRun(section, pages));
      rest.begin = run.end;
      if (run.empty() || run.size() < std::min(shortest, pages)) continue;
      extents.push_back({FlashPage{0} + run.begin, static_cast<uint32_t>(run.size())});
      pages -= extents.back().pages;
      if (pages == 0) return true;
    }
  }
  return false;
}

Result<uint64_t> FlashAllocator::Scout() const {
  constexpr uint64_t kMostWords = kGiB / kPageBytes / kPagesPerWord;
  const uint64_t words = zone_pages() / kPagesPerWord;
  uint64_t word = shared_.scout.load(std::memory_order_relaxed);
  bool found = false;
  for (uint64_t seen = 0; seen < std::min(words, kMostWords) && !found; seen++) {
    word = (word + 1) % words;
    found = TRY(TakenBits(word)) == 0;
  }
  shared_.scout.store(word, std::memory_order_relaxed);
  return found ? word * kPagesPerWord : 0;
}

Result<bool> FlashAllocator::Search(Transaction& transaction, uint32_t pages, uint64_t available,
                                    std::vector<FlashExtent>& extents) const {
  const uint32_t group = transaction.affinity().place();
  std::atomic<uint32_t>& cursor = shared_.groups[group].cursor;
  const uint64_t zone = zone_pages();
  const uint64_t origin = group * layout_.section_pages % zone;
  uint64_t come = cursor.load(std::memory_order_relaxed);
  // It stays out of a neighbour's section for as long as its own has large runs, which is likely
  // while most of it is free.
  if (come + pages > layout_.section_pages && shared_.holds.all().size() > 1 &&
      TRY(memory_.Load<uint64_t>(layout_.FlashCount(group))) >= layout_.section_pages / 4 * 3) {
    come = 0;
  }
  const uint64_t from = (origin + come) % zone;
  // Whole blocks keep the block map small and the requests large, so look for them first.
  // The hold hides the short runs that this passes over, so it spans little of what is free.
  const uint64_t span = std::min(8 * std::max<uint64_t>(pages, kPagesPerBlock), available / 4);
  bool found =
      span >= pages && TRY(Gather(transaction, from, pages, kPagesPerBlock, span, extents));
  if (!found && span >= pages && pages >= kPagesPerBlock) {
    if (const uint64_t elsewhere = TRY(Scout()); elsewhere != 0)
      found = TRY(Gather(transaction, elsewhere, pages, kPagesPerBlock, span, extents));
  }
  if (!found) found = TRY(Gather(transaction, from, pages, 1, zone, extents));
  if (found)
    cursor.store((StretchOf(extents).end + zone - origin) % zone, std::memory_order_relaxed);
  return found;
}

Result<FlashHold*> FlashAllocator::HoldPages(Transaction& transaction, ClientId client,
                                             uint32_t pages, uint32_t covered,
                                             std::vector<FlashExtent>& extents) {
  const uint32_t cost = pages - std::min(pages, covered);
  const uint32_t group = transaction.affinity().place();
  const auto plenty = [&] {
    return kPagesInDoubt * (1 + std::ranges::count_if(shared_.holds.all(), &FlashHold::pages));
  };
  if (const uint64_t about = TRY(AvailablePages()); about >= pages + plenty()) {
    if (TRY(Search(transaction, pages, about, extents))) {
      FlashHold* const hold = TRY(shared_.holds.Add(group, client, cost, StretchOf(extents)));
      // Others may have taken a hold at the same time, or a credit before this had a lock.
      const Result<uint64_t> left = AvailablePages();
      if (left.ok() && *left + kPagesInDoubt >= plenty()) return hold;
      hold->LetGo();
    }
  }

  TRY(LockAll(transaction));
  const uint64_t available = TRY(AvailablePages());
  if (cost > available || pages > TRY(FreePages())) return kBlockZoneFull;
  if (TRY(Search(transaction, pages, available, extents)))
    return shared_.holds.Add(group, client, cost, StretchOf(extents));
  // A holder may let go without a lock, so one that hid pages a moment ago may be gone by now.
  const bool hidden = std::ranges::any_of(shared_.holds.all(), &FlashHold::pages) ||
                      TRY(Search(transaction, pages, 0, extents));
  return hidden ? Error{EAGAIN} : kBlockZoneFull;
}

uint64_t FlashAllocator::RegionPages(uint64_t zone) const {
  return AlignUp(DivideUp(zone, shared_.freed_regions.size() * 64), kMiB / kPageBytes);
}

Result<FlashHold*> FlashAllocator::HoldFreed(Transaction& transaction, ClientId client,
                                             std::vector<FlashExtent>& extents) {
  extents.clear();
  const uint64_t zone = zone_pages();
  const uint64_t region_pages = RegionPages(zone);
  const auto words = std::span(shared_.freed_regions).first(DivideUp(zone, 64 * region_pages));
  const auto word = std::ranges::find_if(words, [](const auto& one) { return one.bits != 0; });
  const uint64_t bits = word == words.end() ? 0 : word->bits.load();
  if (bits == 0) {
    shared_.worth_discarding = false;
    for (Shared::Group& group : shared_.groups) group.freed_pages = 0;
    return nullptr;
  }
  // Writers cannot use the stretch meanwhile, so it is a small part of the zone.
  const int first = std::countr_zero(bits);
  const uint64_t regions =
      std::min<uint64_t>(std::countr_one(bits >> first), DivideUp(zone / 8, region_pages));
  // A bit from before the zone grew may be for a smaller region, and so lie beyond the end now.
  const uint64_t begin = std::min(zone - 1, ((word - words.begin()) * 64 + first) * region_pages);
  const Interval stretch{begin, std::min(zone, begin + regions * region_pages)};
  for (Interval rest = stretch; !rest.empty(); rest.begin = FirstSection(rest).end)
    TRY(transaction.Lock(LockOf(transaction, rest.begin)));
  word->bits &= ~(UINT64_MAX >> (64 - regions) << first);
  for (Interval rest = stretch.Within({1, zone}); !rest.empty();) {
    const Interval run = TRY(NextFreeRun(rest, zone));
    rest.begin = run.end;
    // A shorter run is not worth a command. It goes when its neighbours do.
    if (run.size() >= kPagesPerBlock) {
      extents.push_back({FlashPage{0} + run.begin, static_cast<uint32_t>(run.size())});
    }
  }
  return shared_.holds.Add(0, client, 1, stretch);
}

Result<FlashHold*> FlashAllocator::HoldRuns(Transaction& transaction, ClientId client,
                                            uint64_t from, uint64_t most,
                                            std::vector<FlashExtent>& extents) {
  extents.clear();
  Interval stretch = FirstSection({from, std::min(zone_pages(), from + 16 * most)});
  TRY(transaction.Lock(LockOf(transaction, from)));
  for (Interval rest = stretch.Within({1, zone_pages()}); !rest.empty();) {
    const Interval run = TRY(NextFreeRun(rest, most));
    rest.begin = run.end;
    if (run.empty()) continue;
    extents.push_back({FlashPage{0} + run.begin, static_cast<uint32_t>(run.size())});
    most -= run.size();
    if (most == 0) stretch.end = rest.end = run.end;
  }
  return shared_.holds.Add(0, client, 1, stretch);
}

uint64_t FlashAllocator::PagesToDiscard() const {
  uint64_t pages = 0;
  for (const Shared::Group& group : std::span(shared_.groups).first(layout_.groups))
    pages += group.freed_pages.load(std::memory_order_relaxed);
  return pages;
}

Result<uint64_t> FlashAllocator::PagesBeyond(uint64_t spare) const {
  const uint64_t credited = TRY(memory_.Load<FlashHeader>(kFlashHeaderAddress)).credited_pages;
  return SubtractOrZero(TRY(FreePages()), credited + spare);
}

Result<uint64_t> FlashAllocator::CountFrozen(Interval pages) const {
  uint64_t count = 0;
  for (; !pages.empty(); pages.begin = FirstWord(pages).end)
    count += std::popcount(TRY(FrozenBits(pages.begin / kPagesPerWord)) & BitsOf(FirstWord(pages)));
  return count;
}

Status FlashAllocator::Mark(Transaction& transaction, Interval pages, Bit taken) const {
  for (; !pages.empty(); pages.begin = FirstSection(pages).end) {
    const Interval part = FirstSection(pages);
    TRY(transaction.Lock(LockOf(transaction, part.begin)));
    // A snapshot freezes pages only under every section's lock.
    const uint64_t frozen = TRY(CountFrozen(part));
    if (TRY(bitmap_.Assign(transaction, part, taken)) != part.size() ||
        (taken == Bit::kSet && frozen != 0)) {
      return kBitmapDisagrees;
    }
    uint64_t& free_pages =
        *TRY(transaction.Edit<uint64_t>(layout_.FlashCount(layout_.GroupOfFlash(part.begin))));
    free_pages = taken == Bit::kSet ? free_pages - part.size() : free_pages + part.size() - frozen;
  }
  return {};
}

Status FlashAllocator::Take(Transaction& transaction, FlashExtent extent) const {
  if (!InRange(extent)) return kBitmapDisagrees;
  return Mark(transaction, Interval::Of(Raw(extent.first), extent.pages), Bit::kSet);
}

Result<bool> FlashAllocator::IsShared(FlashPage page) const {
  if (!layout_.has_groups) return false;
  const auto counts = TRY(memory_.Load<CountLine>(CountLineOf(Raw(page))));
  return counts[Raw(page) % counts.size()] != 0;
}

Result<uint64_t> FlashAllocator::CountWithOneOwner(FlashExtent extent) const {
  if (!layout_.has_groups) return uint64_t{extent.pages};
  uint64_t count = 0;
  for (Interval rest = Interval::Of(Raw(extent.first), extent.pages); !rest.empty();) {
    const uint64_t frozen = TRY(FrozenBits(rest.begin / kPagesPerWord));
    const auto shares = TRY(memory_.Load<CountLine>(CountLineOf(rest.begin)));
    do {
      if ((frozen >> rest.begin % kPagesPerWord & 1) == 0 &&
          shares[rest.begin % shares.size()] == 0)
        count++;
    } while (++rest.begin < rest.end && rest.begin % shares.size() != 0);
  }
  return count;
}

Status FlashAllocator::Share(Transaction& transaction, FlashExtent extent) const {
  if (!InRange(extent)) return kBitmapDisagrees;
  for (Interval rest = Interval::Of(Raw(extent.first), extent.pages); !rest.empty();) {
    TRY(transaction.Lock(LockOf(transaction, rest.begin)));
    CountLine& counts = *TRY(transaction.Edit<CountLine>(CountLineOf(rest.begin)));
    do {
      if (++counts[rest.begin++ % counts.size()] == 0)
        return Error{EMLINK, "a page has too many clones"};
    } while (!rest.empty() && rest.begin % counts.size() != 0);
  }
  return {};
}

Result<uint64_t> FlashAllocator::DropShares(Transaction& transaction, Interval pages) const {
  uint64_t last = BitsOf(pages);
  if (!layout_.has_groups) return last;
  TRY(transaction.Lock(LockOf(transaction, pages.begin)));
  while (!pages.empty()) {
    const VirtualAddress line = CountLineOf(pages.begin);
    const Interval part = pages.Within({0, AlignUp(pages.begin + 1, CountLine().size())});
    pages.begin = part.end;
    if (TRY(transaction.Load<CountLine>(line)) == CountLine{}) continue;
    CountLine& counts = *TRY(transaction.Edit<CountLine>(line));
    for (uint64_t page = part.begin; page < part.end; page++) {
      if (counts[page % counts.size()] == 0) continue;
      counts[page % counts.size()]--;
      last &= ~BitsOf({page, page + 1});
    }
  }
  return last;
}

Status FlashAllocator::Free(Transaction& transaction, FlashExtent extent) const {
  if (!InRange(extent)) return kBitmapDisagrees;
  for (Interval rest = Interval::Of(Raw(extent.first), extent.pages); !rest.empty();
       rest.begin = FirstWord(rest).end) {
    for (uint64_t last = TRY(DropShares(transaction, FirstWord(rest))); last != 0;) {
      const int first = std::countr_zero(last);
      const Interval run = Interval::Of(AlignDown(rest.begin, kPagesPerWord) + first,
                                        std::countr_one(last >> first));
      TRY(Mark(transaction, run, Bit::kClear));
      NoteFreed({FlashPage{0} + run.begin, static_cast<uint32_t>(run.size())});
      last &= ~BitsOf(run);
    }
  }
  return {};
}

Status FlashAllocator::SetFrozen(Transaction& transaction, uint64_t word, uint64_t kept,
                                 uint64_t added) const {
  const uint64_t first = word * kPagesPerWord;
  TRY(transaction.Lock(LockOf(transaction, first)));
  const auto taken = TRY(transaction.Load<uint64_t>(bitmap_.WordAddress(first)));
  uint64_t& frozen = *TRY(transaction.Edit<uint64_t>(frozen_.WordAddress(first)));
  const uint64_t before = std::exchange(frozen, (frozen & kept) | added);
  const int64_t freed = std::popcount(taken | before) - std::popcount(taken | frozen);
  *TRY(transaction.Edit<uint64_t>(layout_.FlashCount(layout_.GroupOfFlash(first)))) += freed;
  if (freed > 0) NoteFreed({FlashPage{0} + first, static_cast<uint32_t>(freed)});
  return {};
}

// It looks before it stores, since a line may cover several groups' sections.
void FlashAllocator::NoteFreed(FlashExtent extent) const {
  const uint64_t region_pages = RegionPages(zone_pages());
  const Interval regions{Raw(extent.first) / region_pages,
                         DivideUp(uint64_t{Raw(extent.first)} + extent.pages, region_pages)};
  for (uint64_t region = regions.begin; region < regions.end; region++) {
    std::atomic<uint64_t>& word = shared_.freed_regions[region / 64].bits;
    if ((word >> region % 64 & 1) == 0) word |= uint64_t{1} << region % 64;
  }
  std::atomic<uint64_t>& stretch =
      shared_.groups[layout_.GroupOfFlash(Raw(extent.first))].freed_stretch;
  const uint64_t known = stretch.load(std::memory_order_relaxed);
  stretch.store(std::min<uint64_t>(known != 0 ? known >> 32 : UINT32_MAX, Raw(extent.first)) << 32 |
                    std::max<uint64_t>(known & UINT32_MAX, Raw(extent.first) + extent.pages),
                std::memory_order_relaxed);
  shared_.groups[layout_.GroupOfFlash(Raw(extent.first))].freed_pages += extent.pages;
  if (!worth_discarding() && PagesToDiscard() >= kPagesWorthDiscarding)
    shared_.worth_discarding = true;
}

Result<bool> FlashAllocator::IsIdle(uint64_t first) const {
  const Interval pages = Interval::Of(first, kFlashChecksumsPerPage).Within({1, zone_pages()});
  return TRY(bitmap_.Find(memory_, pages, Bit::kSet)) == pages.end;
}

Status FlashAllocator::LockChecksums(Transaction& transaction, FlashPage page) const {
  const uint64_t first = AlignDown(Raw(page), kFlashChecksumsPerPage);
  for (uint64_t part = 0; part < kFlashChecksumsPerPage; part += kSectionUnitPages)
    TRY(transaction.Lock(LockOf(transaction, first + part)));
  return {};
}

// Freeing flash leaves its checksums alone, so that it need not bring them back to memory.
Status FlashAllocator::DropIdleChecksums(const JournalSet& journals) const {
  if (!layout_.has_groups) return {};
  for (Shared::Group& group : std::span(shared_.groups).first(layout_.groups)) {
    const uint64_t stretch = group.freed_stretch == 0 ? 0 : group.freed_stretch.exchange(0);
    for (Interval rest =
             Interval{stretch >> 32, stretch & UINT32_MAX}.Outer(kFlashChecksumsPerPage);
         !rest.empty(); rest.begin += kFlashChecksumsPerPage) {
      const VirtualRange page{FlashChecksumAddress(rest.begin), kPageBytes};
      if (!TRY(IsIdle(rest.begin)) || TRY(memory_.NextStored(page)).bytes == 0) continue;
      TRY(RunTransaction(journals, [&](Transaction& transaction) -> Status {
        TRY(LockChecksums(transaction, FlashPage{0} + rest.begin));
        if (TRY(IsIdle(rest.begin))) transaction.Release(page);
        return transaction.Commit();
      }));
    }
  }
  return {};
}

Status FlashAllocator::SetCredit(Transaction& transaction, InodeNumber inode,
                                 uint64_t credit) const {
  const uint32_t old_credit = TRY(StagedCold(transaction, inode)).flash_credit;
  if (credit > old_credit) {
    TRY(LockAll(transaction));
    if (credit - old_credit > TRY(Available(transaction, nullptr))) return kBlockZoneFull;
  }
  return AddCredit(transaction, inode, credit - old_credit);
}

Status FlashAllocator::RaiseCredit(Transaction& transaction, InodeNumber inode, uint64_t wanted,
                                   const FlashHold* own) const {
  const uint64_t rise = SubtractOrZero(wanted, TRY(StagedCold(transaction, inode)).flash_credit);
  if (rise == 0) return {};
  TRY(LockAll(transaction));
  return AddCredit(transaction, inode, std::min(rise, TRY(Available(transaction, own))));
}

Status FlashAllocator::AddCredit(Transaction& transaction, InodeNumber inode, uint64_t pages) {
  if (pages == 0) return {};
  TRY(EditCold(transaction, inode))->flash_credit += static_cast<uint32_t>(pages);
  TRY(transaction.Lock(transaction.locks().credits));
  TRY(transaction.Edit<FlashHeader>(kFlashHeaderAddress))->credited_pages += pages;
  return {};
}

}  // namespace mssdfs
