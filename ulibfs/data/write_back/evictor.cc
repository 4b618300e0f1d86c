#include "ulibfs/data/write_back/evictor.h"

#include <algorithm>
#include <vector>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/checksum.h"
#include "ulibfs/data/write_back/resident_partitions.h"

namespace mssdfs {
namespace {

// Every other page is found through these, so they are the last to go.
constexpr Interval kLookupArea{Raw(kSlotBitmapExtensions), Raw(kEvictionMapEnd)};
constexpr Interval kMainArea{Raw(kEvictionMapEnd), kVirtualBytes};

// Repairing a dead writer's file in the midst of an eviction may itself ask for room.
constinit thread_local bool thread_is_evicting = false;

Result<std::vector<ColdPage>> FindEmptyPages(const MemoryZone& memory) {
  std::vector<ColdPage> empty;
  const auto look = [&](uint64_t offset, MemoryZone::Extent extent) {
    const auto* words = reinterpret_cast<const uint64_t*>(extent.data);
    if (words != nullptr && empty.size() < LeavingPages::kMost &&
        std::all_of(words, words + kPageBytes / sizeof(uint64_t),
                    [](const uint64_t& word) { return Snapshot(word) == 0; })) {
      empty.push_back({kSparseArrays.start + offset});
    }
    return Status();
  };
  TRY(memory.ForEachExtent(kSparseArrays.start, kSparseArrays.bytes, look));
  return empty;
}

}  // namespace

// Gathers one batch, within what the two zones have room for.
class Evictor::Choice {
 public:
  Choice(const Storage& storage, uint64_t pages)
      : storage_(storage), memory_(storage.memory()), most_(pages) {}

  Status SetBudget() {
    // Writers may need flash meanwhile.
    new_copies_ = DivideUp(TRY(storage_.flash().AvailablePages()), 2);
    most_ = std::min({most_, LeavingPages::kMost, DivideUp(TRY(storage_.flash().FreePages()), 2)});
    // A page of the eviction map may need tables too.
    new_map_pages_ = std::max<uint64_t>(memory_.CountFreeBytes() / kPageBytes / 4, 1);
    return {};
  }

  Status Sweep(Interval area, uint64_t& next) {
    const uint64_t start = std::clamp(next, area.begin, area.end);
    for (Interval rest : {Interval{start, area.end}, Interval{area.begin, start}}) {
      while (!rest.empty() && !full()) next = rest.begin = TRY(Step(rest));
    }
    return {};
  }

  bool full() const { return chosen_.size() >= most_; }
  std::span<const ColdPage> Sorted() {
    std::ranges::sort(chosen_, {}, &ColdPage::address);
    return chosen_;
  }

 private:
  // Looks at the first page, and returns where to go on.
  Result<uint64_t> Step(Interval rest) {
    const VirtualAddress page{rest.begin};
    const MemoryZone::Extent extent = TRY(memory_.Translate(page));
    if (extent.data == nullptr) return rest.begin + extent.bytes;
    if (rest.begin < kMaxFileBytes) {
      if (IsPageable(page)) Consider({page});
      return rest.begin + kPageBytes;
    }
    if (page < last_.partition.start() || page >= last_.end()) {
      last_ = TRY(NextResidentPartition(storage_, rest));
      return last_.partition.exists() ? Raw(last_.first_page) : rest.end;
    }
    if (last_.owner.holds == PartitionOwner::Holds::kData) return Raw(last_.end());
    Consider({page, last_.partition, last_.owner.inode});
    return rest.begin + kPageBytes;
  }

  // A new copy takes the place of the old one, unless a snapshot has that.
  bool TakesFlash(VirtualAddress page, EvictionEntry entry) const {
    if (!entry.exists()) return true;
    if (!*storage_.flash().IsFrozen(entry.page)) return false;
    std::array<std::byte, kPageBytes> bytes;
    return !memory_.Read(page, bytes.data(), kPageBytes).ok() ||
           Checksum(bytes.data(), kPageBytes) != entry.checksum;
  }

  void Consider(const ColdPage& page) {
    const Result<EvictionEntry> entry = storage_.pager().map().Find(page.address);
    if (!entry.ok()) return;
    const uint64_t copies = !TakesFlash(page.address, *entry) ? 0
                            : kEvictionMap.Has(page.address)  ? 2
                                                              : 1;
    if (copies > new_copies_) return;
    const VirtualAddress map_page{AlignDown(Raw(EvictionEntryAddress(page.address)), kPageBytes)};
    if (map_page != last_map_page_ && memory_.Translate(map_page)->data == nullptr) {
      if (new_map_pages_ == 0) return void(most_ = chosen_.size());
      new_map_pages_--;
    }
    last_map_page_ = map_page;
    new_copies_ -= copies;
    chosen_.push_back(page);
  }

  const Storage& storage_;
  const MemoryZone& memory_;
  uint64_t most_;
  uint64_t new_copies_ = 0;
  uint64_t new_map_pages_ = 0;
  VirtualAddress last_map_page_{};
  ResidentPartition last_{};
  std::vector<ColdPage> chosen_;
};

Result<uint64_t> Evictor::WhileLocked(FunctionRef<Result<uint64_t>()> work) {
  if (!storage_.layout().has_groups || thread_is_evicting) return uint64_t{0};
  const NoCancellation no_cancellation;
  TRY(shared_.lock.LockPatiently());
  const RobustGuard guard(shared_.lock, std::adopt_lock);
  struct Evicting {
    Evicting() { thread_is_evicting = true; }
    ~Evicting() { thread_is_evicting = false; }
  } const evicting;
  return work();
}

Result<bool> Evictor::EvictBatch(uint64_t pages, uint64_t& freed) {
  const MemoryZone& memory = storage_.memory();
  Choice choice(storage_, pages);
  TRY(choice.SetBudget());
  const uint64_t lookup_bytes =
      TRY(memory.BackedBytes(VirtualAddress{kLookupArea.begin}, kLookupArea.size()));
  const bool crowded = lookup_bytes > memory.bytes() / 8;
  if (crowded) TRY(choice.Sweep(kLookupArea, shared_.next_sparse_page));
  TRY(choice.Sweep(kMainArea, shared_.next_page));
  if (!crowded && choice.Sorted().empty()) TRY(choice.Sweep(kLookupArea, shared_.next_sparse_page));
  const std::span<const ColdPage> chosen = choice.Sorted();
  freed += TRY(EvictPages(storage_, files_, chosen));
  return !chosen.empty();
}

Result<uint64_t> Evictor::EvictSome(uint64_t pages) {
  return WhileLocked([&]() -> Result<uint64_t> {
    uint64_t freed = 0;
    TRY(EvictBatch(pages, freed));
    return freed;
  });
}

Result<uint64_t> Evictor::Evict(uint64_t pages) {
  return WhileLocked([&]() -> Result<uint64_t> {
    // Pages that are in use are chosen again and again, and others may be paging in.
    pages = std::min(pages, storage_.memory().bytes() / kPageBytes);
    uint64_t freed = 0;
    for (int fruitless = 0; freed < pages && fruitless < 3;) {
      const uint64_t before = freed;
      if (!TRY(EvictBatch(pages - freed, freed))) break;
      fruitless = freed == before ? fruitless + 1 : 0;
    }
    return freed;
  });
}

Result<bool> Evictor::MakeRoomForPaging() {
  const MemoryZone& memory = storage_.memory();
  const uint64_t wanted = storage_.journals().KeptBytes() + kMiB / 4;
  const uint64_t before = memory.CountFreeBytes();
  // A large change is served in several rounds.
  const uint64_t lacking = std::max(SubtractOrZero(wanted, before), kMiB / 4);
  return TRY(Evict(lacking / kPageBytes)) != 0 || memory.CountFreeBytes() > before;
}

// The lock keeps an eviction from counting on the copy meanwhile.
Status Evictor::DropCopies(VirtualAddress page) {
  const auto drop = [&](Transaction& transaction) -> Result<uint64_t> {
    const MetadataPager& pager = storage_.pager();
    if (TRY(storage_.memory().TranslateMetadata(page)).data == nullptr)
      TRY(transaction.PageIn(page));
    TRY(pager.DropCopies(transaction, {page, kPageBytes}));
    if (kEvictionMap.Has(page))
      TRY(pager.DropCopies(transaction, {SecondCopyOf(page), kPageBytes}));
    TRY(transaction.Commit());
    return uint64_t{1};
  };
  TRY(WhileLocked([&] { return storage_.Transact(drop); }));
  return {};
}

Status Evictor::DropEmptyPages() {
  // A page of the eviction map may become empty as those that it covers go.
  for (int round = 0; round < 4; round++) {
    const std::vector<ColdPage> empty = TRY(FindEmptyPages(storage_.memory()));
    if (empty.empty() || TRY(WhileLocked([&] { return EvictPages(storage_, files_, empty); })) == 0)
      break;
  }
  return {};
}

}  // namespace mssdfs
