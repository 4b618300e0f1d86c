#include "ulibfs/space/paging/metadata_pager.h"

#include <cstring>
#include <utility>

#include "ulibfs/device/memory/overlay.h"

namespace mssdfs {

Status MetadataPager::Recover() const {
  // Some page of the map has memory if any entry exists, since the root's never leave.
  const Result<uint64_t> backed = memory_.BackedBytes(kEvictionMap.start, kEvictionMap.bytes);
  journals_.locks().nothing_evicted = backed.ok() && *backed == 0;
  if (TRY(memory_.Translate(kPageInScratch.start)).data == nullptr) return {};
  return memory_.Release(kPageInScratch);
}

Status MetadataPager::EndAbandonedEviction() const {
  LeavingPages& leaving = journals_.locks().leaving;
  if (!Sequence::Changing(leaving.releasing().BeginRead())) return {};
  // Its last release is finished first, or it could take a page that somebody has changed since.
  TRY(memory_.RepairAbandoned());
  leaving.End();
  return {};
}

// ---- Reading ----

// A pass over many files uses a page up to a few hundred times, and then no more.
bool MetadataPager::IsHot(VirtualAddress page, uint32_t uses) const {
  constexpr uint32_t kHotUses = 512;
  constexpr uint64_t kHotFetches = 3;
  if (uses != 1) return uses % kHotUses == 0;
  std::atomic<uint64_t>& fetches = fetches_[Raw(page) * 0x9e3779b97f4a7c15 >> 52];
  const uint64_t before = fetches.load(std::memory_order_relaxed) - Raw(page);
  const uint64_t count = before < kHotFetches ? before + 1 : 1;
  fetches.store(Raw(page) + count % kHotFetches, std::memory_order_relaxed);
  return count == kHotFetches;
}

// A reader waits for nobody, and can do without it.
void MetadataPager::BringBackIfRoomy(VirtualAddress page) const {
  const uint64_t kept = journals_.KeptBytes() + memory_.bytes() / 16;
  RobustMutex& lock = journals_.locks().paging.mutex;
  if (Overlay::Of(memory_) != nullptr || memory_.free_bytes() <= kept || lock.Busy() ||
      !lock.TryLock([] { return Status(kLockBusy); }).ok()) {
    return;
  }
  {
    const RobustGuard guard(lock, std::adopt_lock);
    const Patience none(0);
    // The evictor may still be at work on other pages, or may have died.
    if (Sequence::Changing(journals_.locks().leaving.releasing().BeginRead())) return;
    Ignore(BringBack(page, kept));
  }
  note_taken_();
}

Result<bool> MetadataPager::Read(VirtualAddress address, void* to, uint64_t bytes) const {
  const VirtualAddress page{AlignDown(Raw(address), kPageBytes)};
  const PageCopies::Copy copy = TRY(copies_.Get(page));
  if (copy.data == nullptr) return false;
  std::memcpy(to, copy.data + Raw(address) % kPageBytes, bytes);
  if (note_taken_ && IsHot(page, copy.uses)) BringBackIfRoomy(page);
  return true;
}

Result<VirtualRange> MetadataPager::NextEvicted(VirtualRange range) const {
  Interval run;
  TRY(map_.ForEach(range, [&](VirtualAddress page, EvictionEntry /*entry*/) -> Result<bool> {
    if (!run.empty() && Raw(page) != run.end) return false;
    run = {run.empty() ? Raw(page) : run.begin, Raw(page) + kPageBytes};
    return run.size() < kBlockBytes;
  }));
  run = run.Within(Interval::Of(Raw(range.start), range.bytes));
  return VirtualRange{VirtualAddress{run.begin}, run.size()};
}

// ---- Changing ----

Status MetadataPager::BringBack(VirtualAddress page, uint64_t keep_free_bytes) const {
  if (TRY(memory_.Translate(page)).data != nullptr) return {};
  const std::byte* const copy = TRY(copies_.Get(page)).data;
  if (copy == nullptr) {
    if (!IsSparse(page)) return kMetadataMissing;
    TRY(memory_.Reserve({{page, kPageBytes}, /*zero=*/true, keep_free_bytes}));
    return {};
  }
  TRY(memory_.Reserve({kPageInScratch, /*zero=*/false, keep_free_bytes}));
  TRY(memory_.Write(kPageInScratch.start, copy, kPageBytes, Site::kPageInFlush));
  // The bytes are durable before they take the place of their copy.
  memory_.persistence().Fence(Site::kPageInFence);
  const Status swapped = memory_.Pswap({kPageInScratch, page, {}});
  if (!swapped.ok()) Ignore(memory_.Release(kPageInScratch));
  if (swapped.ok()) counters_.Add(Counter::kPagedIn);
  return swapped;
}

Status MetadataPager::PageIn(Transaction& transaction, VirtualAddress page) const {
  // The device is read before the lock is taken.
  TRY(copies_.Get(page));
  TRY(transaction.Lock(transaction.locks().paging));
  TRY(EndAbandonedEviction());
  return BringBack(page, transaction.uses_last_pages() ? 0 : journals_.KeptFromPaging());
}

// Only an evictor makes entries, and a later one would wait for the caller's journal.
Result<bool> MetadataPager::HoldCopies(Transaction& transaction, VirtualRange range) const {
  if (transaction.locks().leaving.Keep(range) == LeavingPages::Found::kNone &&
      TRY(NextEvicted(range)).bytes == 0) {
    return false;
  }
  TRY(transaction.Lock(transaction.locks().paging));
  TRY(EndAbandonedEviction());
  return true;
}

Status MetadataPager::DropCopies(Transaction& transaction, VirtualRange range) const {
  if (!TRY(HoldCopies(transaction, range))) return {};
  return map_.ForEach(range, [&](VirtualAddress page, EvictionEntry /*entry*/) -> Result<bool> {
    // Two of a transaction's ranges may overlap.
    const EvictionEntry entry = std::exchange(*TRY(EvictionMap::Edit(transaction, page)), {});
    if (entry.exists()) TRY(flash_.Free(transaction, {entry.page, 1}));
    return true;
  });
}

Status MetadataPager::MoveCopies(Transaction& transaction, VirtualRange from,
                                 VirtualAddress to) const {
  transaction.locks().leaving.Keep({to, from.bytes});
  if (!TRY(HoldCopies(transaction, from))) return {};
  return map_.ForEach(from, [&](VirtualAddress page, EvictionEntry entry) -> Result<bool> {
    *TRY(EvictionMap::Edit(transaction, page)) = {};
    *TRY(EvictionMap::Edit(transaction, to + (Raw(page) - Raw(from.start)))) = entry;
    return true;
  });
}

}  // namespace mssdfs
