#include "ulibfs/data/flash/flash_transfer.h"

#include <unistd.h>

#include <cstring>
#include <utility>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/data/flash/line_diff.h"
#include "ulibfs/device/block/update_record.h"

namespace mssdfs {

void FlashTransfer::Add(const std::byte* data, uint64_t pages) {
  for (uint64_t i = 0; i < pages; i++) sources_.push_back(data + i * kPageBytes);
}

// The answer is exact if the cache has the old page. Otherwise it is what has been written since.
void FlashTransfer::NoteChange(uint64_t index, const OldBlock& old, uint64_t page) {
  const FlashPage source = old.state.page(page);
  std::array<std::byte, kPageBytes> cached{};
  uint64_t dirty = 0;
  if (source == FlashPage::kNone || io_.cache_.Peek(source, cached.data())) {
    dirty = ChangedLines(cached.data(), sources_[index]);
  } else {
    // Past the data, flash may hold what a truncate cut off.
    dirty = LinesOf(old.written, page) | LinesOf({old.data_bytes, kBlockBytes}, page);
    for (const Interval range : old.state.ranges()) dirty |= LinesOf(range, page);
  }
  changes_.resize(pages());
  changes_[index] = {source, dirty, sources_[index]};
}

Status FlashTransfer::Hold(uint32_t count, uint32_t covered) {
  std::vector<FlashExtent> extents;
  const NoCancellation no_cancellation;
  // Holds last for one write. Those that outlast this may be a dead process's, or wait for the
  // caller's lock.
  constexpr int kAttempts = 1000;
  for (int attempt = 0; hold_ == nullptr; attempt++) {
    if (attempt == kAttempts) return kFlashHeld;
    if (attempt > 0) usleep(1000);
    const auto held = storage_.Transact([&](Transaction& transaction) {
      return storage_.flash().HoldPages(transaction, io_.client_, count, covered, extents);
    });
    if (held.code() != EAGAIN) hold_ = TRY(held);
  }
  fills_.reserve(count);
  for (const FlashExtent extent : extents) {
    for (uint32_t i = 0; i < extent.pages; i++) fills_.push_back({extent.first + i});
  }
  return {};
}

std::vector<BlockRequest> FlashTransfer::Dispatch() {
  // A small change is one record. In a larger one each page is judged alone.
  const bool small = !changes_.empty() && SuitsRecord(changes_);
  std::vector<BlockRequest> requests;
  for (uint64_t at = 0; at < pages();) {
    uint64_t end = at + 1;
    while (small && end < pages() && page(end) == page(end - 1) + 1) end++;
    if (!changes_.empty()) {
      const auto run = std::span(changes_).subspan(at, end - at);
      if (SuitsRecord(run) && storage_.block().WriteRecord(page(at), run)) at = end;
    }
    for (; at < end; at++) AppendRequest(requests, page(at), const_cast<std::byte*>(sources_[at]));
  }
  return requests;
}

Status FlashTransfer::Send(uint32_t covered, Caching caching, FunctionRef<void()> meanwhile) {
  TRY(Hold(static_cast<uint32_t>(pages()), covered));
  return Write(caching, meanwhile);
}

Status FlashTransfer::SendTo(std::span<const FlashPage> places) {
  for (const FlashPage place : places) fills_.push_back({place});
  return Write(Caching::kPeek, [] {});
}

Status FlashTransfer::Write(Caching caching, FunctionRef<void()> meanwhile) {
  const std::vector<BlockRequest> requests = Dispatch();
  checksums_.resize(pages());
  HostCache& cache = io_.cache_;
  const Status written = storage_.block().Write(requests, [&] {
    meanwhile();
    if (caching == Caching::kUse) cache.Reserve(io_.client_, fills_, HostCache::Purpose::kWriting);
    for (uint64_t i = 0; i < pages(); i++) {
      // The copy's stores drain while the checksum is computed.
      if (fills_[i].has_slot()) std::memcpy(cache.Data(fills_[i]), sources_[i], kPageBytes);
      checksums_[i] = FlashChecksumOf(sources_[i]);
    }
  });
  if (!written.ok()) {
    cache.Abandon(fills_);
    return written;
  }
  cache.Supersede(fills_);
  // The data is on flash before the block map that names it.
  return storage_.block().Flush(Site::kFlashDataFlush);
}

Result<std::vector<FlashPage>> FlashTransfer::FreezeNewPages(uint32_t count) {
  TRY(Hold(count, 0));
  std::vector<FlashPage> pages(count);
  std::ranges::transform(fills_, pages.begin(), &HostCache::Fill::page);
  TRY(storage_.Transact([&](Transaction& transaction) -> Status {
    for (const FlashPage page : pages) {
      TRY(storage_.flash().SetFrozen(transaction, Raw(page) / 64, UINT64_MAX,
                                     uint64_t{1} << Raw(page) % 64));
    }
    TRY(transaction.Commit());
    LetGo();
    return {};
  }));
  return pages;
}

void FlashTransfer::MarkDamaged(uint64_t index, std::optional<uint32_t> right_checksum) {
  checksums_[index] =
      std::max<FlashChecksum>(right_checksum.value_or(~FlashChecksumOf(sources_[index])), 1);
  io_.cache_.Forget({page(index), 1});
}

Result<FlashPage> FlashTransfer::PlacePage(Transaction& transaction, uint64_t index) {
  io_.versions_.Raise(page(index));
  TRY(storage_.flash().Take(transaction, {page(index), 1}));
  return page(index);
}

Status FlashTransfer::Place(Transaction& transaction, uint64_t index, Interval pages,
                            BlockState& state, bool may_compact) {
  const uint64_t count = pages.size();
  uint64_t pieces = 0;
  for (; !pages.empty(); pieces++) {
    FlashExtent run{page(index), 0};
    for (; !pages.empty() && page(index) == run.first + run.pages; index++, run.pages++) {
      io_.versions_.Raise(page(index));
      state.SetPage(pages.begin++, page(index));
    }
    TRY(storage_.flash().Take(transaction, run));
    TRY(storage_.checksums().Stage(transaction, run.first,
                                   std::span(checksums_).subspan(index - run.pages, run.pages)));
  }
  if (may_compact && IsScattered(count, pieces)) storage_.flash().NoteScattered(count);
  return {};
}

}  // namespace mssdfs
