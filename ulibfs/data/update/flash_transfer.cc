#include "ulibfs/data/update/flash_transfer.h"

#include <unistd.h>

#include <cstring>
#include <utility>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/device/block/update_record.h"

namespace mssdfs {

void FlashTransfer::Abandon() {
  if (hold_ == nullptr) return;
  const auto transaction = context_.storage.journal.Begin();
  if (transaction.ok()) LetGo(*transaction);
}

void FlashTransfer::Add(const std::byte* data, uint64_t pages) {
  for (uint64_t i = 0; i < pages; i++) sources_.push_back(data + i * kPageBytes);
}

Status FlashTransfer::Hold(uint32_t covered) {
  Storage& storage = context_.storage;
  std::vector<FlashExtent> extents;
  const NoCancellation no_cancellation;
  // Holds last for one write. Those that outlast this may be a dead process's, or wait for the
  // caller's lock.
  constexpr int kAttempts = 1000;
  for (int attempt = 0; hold_ == nullptr; attempt++) {
    if (attempt == kAttempts) return kFlashHeld;
    if (attempt > 0) usleep(1000);
    const auto held = storage.flash.HoldPages(TRY(storage.journal.Begin()), context_.client,
                                              static_cast<uint32_t>(pages()), covered, extents);
    if (held.code() != EAGAIN) hold_ = TRY(held);
  }
  fills_.reserve(pages());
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
      if (SuitsRecord(run) && context_.storage.block.WriteRecord(page(at), run)) at = end;
    }
    for (; at < end; at++) AppendRequest(requests, page(at), const_cast<std::byte*>(sources_[at]));
  }
  return requests;
}

Status FlashTransfer::Send(uint32_t covered, bool keep, FunctionRef<void()> meanwhile) {
  TRY(Hold(covered));
  return Write(keep, meanwhile);
}

Status FlashTransfer::SendTo(std::span<const FlashPage> places) {
  for (const FlashPage place : places) fills_.push_back({place});
  return Write(false, [] {});
}

Status FlashTransfer::Write(bool keep, FunctionRef<void()> meanwhile) {
  const std::vector<BlockRequest> requests = Dispatch();
  HostCache& cache = context_.cache;
  const Status written = context_.storage.block.Write(requests, [&] {
    meanwhile();
    if (!keep) return;
    cache.ReserveForWriting(context_.client, fills_);
    for (uint64_t i = 0; i < pages() && fills_[i].has_slot(); i++) {
      std::memcpy(cache.Data(fills_[i]), sources_[i], kPageBytes);
    }
  });
  if (!written.ok()) {
    cache.Abandon(fills_);
    return written;
  }
  cache.Supersede(fills_);
  // The data is on flash before the block map that names it.
  return context_.storage.block.Flush(Site::kFlashDataFlush);
}

Status FlashTransfer::Take(Transaction& transaction, Interval indices) {
  if (hold_ != nullptr)
    FlashAllocator::NoteTaken(transaction, hold_, static_cast<uint32_t>(indices.size()));
  for (uint64_t at = indices.begin; at < indices.end;) {
    FlashExtent run{page(at), 0};
    for (; at < indices.end && page(at) == run.first + run.pages; at++, run.pages++) {
      context_.versions.Raise(page(at));
    }
    TRY(context_.storage.flash.Take(transaction, run));
  }
  return {};
}

void FlashTransfer::LetGo(const Transaction& locked) {
  if (hold_ != nullptr) FlashAllocator::LetGo(locked, std::exchange(hold_, nullptr));
}

}  // namespace mssdfs
