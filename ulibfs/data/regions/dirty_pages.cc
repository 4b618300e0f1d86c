#include "ulibfs/data/regions/dirty_pages.h"

#include <algorithm>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/pins.h"

namespace mssdfs {
namespace {

// The block layer gives up on a request after this long.
constexpr int64_t kLongestDiskRead = 30 * kNanosecondsPerSecond;
// A page's fault costs about as much as flushing this many pages.
constexpr uint64_t kFlushesPerFault = 4;
constexpr uint32_t kLongestPause = 31;

}  // namespace

void DirtyPages::Add(InodeNumber inode, Interval region, Window window) {
  const std::lock_guard lock(mutex_);
  Record& record = records_[{inode, region.begin}];
  if (record.windows.empty()) {
    record.disk_reads = DiskReadsStarted();
    // Many mappings are flushed just once, as they end.
    record.pause = 1;
  }
  record.region = region;
  record.windows.push_back(window);
  record.watched = {};
}

void DirtyPages::Retain(InodeNumber inode, FunctionRef<std::vector<Window>()> left) {
  const std::lock_guard lock(mutex_);
  auto at = records_.lower_bound({inode, 0});
  const auto is_of_file = [&] { return at != records_.end() && at->first.first == inode; };
  if (!is_of_file()) return;
  const std::vector<Window> windows = left();
  while (is_of_file()) {
    Record& record = at->second;
    // A mapping takes the record of its stores with it.
    record.watched = {};
    record.windows.clear();
    for (const Window& window : windows) {
      const Interval part = window.pages.Within(record.region);
      if (!part.empty()) record.windows.push_back({part, window.AddressesOf(part).begin});
    }
    at = record.windows.empty() ? records_.erase(at) : std::next(at);
  }
}

// Direct I/O pins its buffer, and nothing but this count shows that.
bool DirtyPages::MayBeReadInto(Record& record) {
  const uint64_t reads = DiskReadsStarted();
  if (std::exchange(record.disk_reads, reads) != reads)
    record.reads_end = SteadyNow() + kLongestDiskRead;
  return SteadyNow() < record.reads_end;
}

// Watching costs faults, so it is tried ever more rarely while it does not pay.
void DirtyPages::Pause(Record& record) {
  record.watched = {};
  record.pause = record.next_pause;
  record.next_pause = std::min(2 * record.next_pause + 1, kLongestPause);
}

// Pinning a page for a transfer counts as a store, but the transfer's own stores are not seen. So
// here and below, pins are looked for after pages are protected, and before they are flushed.
void DirtyPages::Watch(Record& record, Interval pages) {
  const auto protect = [&](const Window& window) {
    const Interval addresses = window.AddressesOf(pages);
    return addresses.empty() || (watch_.Register(addresses) && watch_.Protect(addresses));
  };
  // The first look spares a process that always has pins the faults.
  if (MayHavePinnedMemory() || !std::ranges::all_of(record.windows, protect) ||
      MayHavePinnedMemory()) {
    return Pause(record);
  }
  const Interval old = record.watched.Within(pages).empty() ? pages : record.watched;
  record.watched = {std::min(old.begin, pages.begin), std::max(old.end, pages.end)};
}

std::optional<std::vector<Interval>> DirtyPages::TakeWatched(const Record& record,
                                                             Interval pages) const {
  std::vector<Interval> dirty;
  for (const Window& window : record.windows) {
    std::vector<Interval> runs;
    if (!watch_.FindUnprotected(window.AddressesOf(pages), runs)) return std::nullopt;
    uint64_t bytes = 0;
    for (const Interval run : runs) bytes += run.size();
    if (bytes * kFlushesPerFault > pages.size()) return std::nullopt;
    for (const Interval run : runs) {
      if (!watch_.Protect(run)) return std::nullopt;
      dirty.push_back(Interval::Of(window.pages.begin + (run.begin - window.address), run.size()));
    }
  }
  if (!dirty.empty() && MayHavePinnedMemory()) return std::nullopt;
  return dirty;
}

std::vector<Interval> DirtyPages::Take(Key region, Interval pages, std::optional<uint64_t> holds) {
  const std::lock_guard lock(mutex_);
  const auto found = records_.find(region);
  if (found == records_.end()) return {pages};
  Record& record = found->second;
  if (!holds || MayBeReadInto(record)) {
    record.watched = {};
    return {pages};
  }
  if (std::exchange(record.holds, *holds) != *holds) record.watched = {};
  if (record.pause != 0) {
    record.pause--;
  } else if (record.watched.Within(pages).size() != pages.size()) {
    Watch(record, pages);
  } else if (std::optional<std::vector<Interval>> dirty = TakeWatched(record, pages)) {
    record.next_pause = 0;
    return std::move(*dirty);
  } else {
    Pause(record);
  }
  return {pages};
}

void DirtyPages::Distrust(Key region) {
  const std::lock_guard lock(mutex_);
  if (const auto found = records_.find(region); found != records_.end()) found->second.watched = {};
}

void DirtyPages::UnlockAfterFork(ForkSide side) {
  if (side == ForkSide::kChild) {
    watch_.ResetInChild();
    for (auto& [key, record] : records_) {
      record.watched = {};
      record.disk_reads = DiskReadsStarted();
    }
  }
  mutex_.unlock();
}

}  // namespace mssdfs
