#include "ulibfs/device/block/record_requester.h"

#include <algorithm>
#include <cstring>

namespace mssdfs {
namespace {

// A record of one line pins a whole page, so the area's size alone would not bound the host's RAM.
constexpr size_t kMostNamedPages = 64 * kMiB / kPageBytes;

}  // namespace

RecordRequester::RecordRequester(std::unique_ptr<BlockZone> blocks,
                                 std::unique_ptr<RecordArea> area, Invalidation invalidation)
    : blocks_(std::move(blocks)), area_(std::move(area)), invalidation_(invalidation) {
  // Nothing here knows which pages an earlier user's records name.
  area_->AwaitHead(UINT64_MAX);
}

Status RecordRequester::Read(std::span<const BlockRequest> requests,
                             FunctionRef<void()> meanwhile) {
  std::vector<BlockRequest> unpinned;
  {
    const std::lock_guard lock(mutex_);
    for (const BlockRequest& request : requests) {
      for (uint32_t i = 0; i < request.pages; i++) {
        std::byte* to = request.buffer + i * kPageBytes;
        const auto found = named_.find(request.first + i);
        if (found != named_.end() && !found->second.pinned.empty()) {
          std::memcpy(to, found->second.pinned.data(), kPageBytes);
        } else {
          AppendRequest(unpinned, request.first + i, to);
        }
      }
    }
  }
  return blocks_->Read(unpinned, meanwhile);
}

Status RecordRequester::Write(std::span<const BlockRequest> requests,
                              FunctionRef<void()> meanwhile) {
  {
    const std::lock_guard lock(mutex_);
    for (const BlockRequest& request : requests) PrepareToOverwrite({request.first, request.pages});
  }
  return blocks_->Write(requests, meanwhile);
}

Status RecordRequester::Discard(FlashExtent extent) {
  const std::lock_guard lock(mutex_);
  const FlashPage end = extent.first + extent.pages;
  FlashPage from = extent.first;
  const auto discard_up_to = [&](FlashPage to) {
    return from == to ? Status() : blocks_->Discard({from, Raw(to) - Raw(from)});
  };
  for (auto named = named_.lower_bound(from);
       invalidation_ == Invalidation::kLazy && named != named_.end() && named->first < end;
       ++named) {
    TRY(discard_up_to(named->first));
    named->second.discarded = true;
    from = named->first + 1;
  }
  return discard_up_to(end);
}

bool RecordRequester::WriteRecord(FlashPage first, std::span<const PageChange> pages) {
  // A record that overwrote its own source could not be applied twice.
  for (const PageChange& page : pages) {
    if (page.source >= first && page.source < first + pages.size()) return false;
  }
  const std::vector<std::byte> record = EncodeRecord(first, pages);
  const std::lock_guard lock(mutex_);
  if (named_.size() >= kMostNamedPages) {
    area_->AwaitHead(mentions_.front().until);
    ForgetApplied();
  }
  PrepareToOverwrite({first, static_cast<uint32_t>(pages.size())});
  const bool appended = area_->Append(record);
  const uint64_t until = area_->ends().tail;
  for (size_t i = 0; appended && i < pages.size(); i++) {
    if (pages[i].source != FlashPage::kNone) Name(pages[i].source, until);
    Name(first + i, until).pinned.assign(pages[i].data, pages[i].data + kPageBytes);
  }
  ForgetApplied();
  return appended;
}

RecordRequester::NamedPage& RecordRequester::Name(FlashPage page, uint64_t until) {
  mentions_.push_back({until, page});
  NamedPage& named = named_[page];
  named.until = until;
  return named;
}

void RecordRequester::PrepareToOverwrite(FlashExtent extent) {
  uint64_t until = 0;
  for (auto named = named_.lower_bound(extent.first);
       named != named_.end() && named->first < extent.first + extent.pages; ++named) {
    until = std::max(until, named->second.until);
    named->second.pinned.clear();
    named->second.discarded = false;
  }
  if (until == 0 || invalidation_ == Invalidation::kEager) return;
  area_->AwaitHead(until);
  ForgetApplied();
}

void RecordRequester::ForgetApplied() {
  const uint64_t head = area_->ends().head;
  for (; !mentions_.empty() && mentions_.front().until <= head; mentions_.pop_front()) {
    const auto named = named_.find(mentions_.front().page);
    if (named == named_.end() || named->second.until > head) continue;
    if (named->second.discarded) Ignore(blocks_->Discard({named->first, 1}));
    named_.erase(named);
  }
}

}  // namespace mssdfs
