#include <algorithm>
#include <array>

#include "ulibfs/data/flash/flash_io.h"

namespace mssdfs {
namespace {

constexpr uint64_t kFirstWindow = 128 * kKiB;
constexpr uint64_t kLargestWindow = 16 * kMiB;
constexpr uint64_t kLargestFetch = 4 * kMiB;

// A thread's own, so that a read stores nothing shared.
struct SequentialRun {
  const FlashIo* mount;
  InodeNumber inode;
  uint64_t next;
  uint64_t length;       // of the reads in a row that ended there
  uint64_t fetched_end;  // what has been asked for
  uint64_t dropped_end;
};

thread_local std::array<SequentialRun, 61> streams;

}  // namespace

Status FlashIo::ReadAhead(InodeNumber inode, const ExtentMap& extents, Interval bytes) const {
  if (bytes.empty() || cache_.bytes() == 0) return {};
  const InodeHot& hot = extents.hot();
  SequentialRun& stream = streams[Raw(inode) % streams.size()];
  const bool same_file = stream.mount == this && stream.inode == inode;
  // A read that lost a race with a writer is repeated, and is still part of its stream.
  if (same_file && bytes.end == stream.next) return {};
  if (!same_file || bytes.begin != stream.next) {
    stream = {this, inode, bytes.end, bytes.size(), bytes.end, bytes.begin};
    return {};
  }
  stream.next = bytes.end;
  stream.length += bytes.size();

  // A stream through a file that the cache cannot hold would only push everything else out.
  if (hot.flash_pages * kPageBytes > cache_.bytes() && bytes.begin >= stream.dropped_end + kMiB) {
    const uint64_t end = AlignDown(bytes.begin, kPageBytes);
    const Interval passed{std::exchange(stream.dropped_end, end), end};
    FlashExtent run{};
    TRY(extents.ForEachFlashPage(passed, [&](uint64_t /*index*/, FlashPage page) {
      if (page != run.first + run.pages) cache_.Forget(std::exchange(run, {page, 0}));
      run.pages++;
    }));
    cache_.Forget(run);
  }
  const uint64_t window = std::min({std::max(kFirstWindow, 2 * stream.length), kLargestWindow,
                                    std::max(cache_.bytes() / 8, 2 * kPageBytes)});
  const uint64_t step = AlignUp(std::min(window / 2, kLargestFetch), kPageBytes);
  stream.fetched_end = std::max(stream.fetched_end, bytes.end);
  while (stream.fetched_end < hot.data_end && stream.fetched_end + step <= bytes.end + window) {
    const uint64_t end = std::min(stream.fetched_end + step, hot.data_end);
    const Interval ahead{std::exchange(stream.fetched_end, end), end};
    std::vector<HostCache::Fill> fills;
    TRY(extents.ForEachFlashPage(ahead, [&](uint64_t /*index*/, FlashPage page) {
      if (cache_.Find(page) == HostCache::Presence::kAbsent) fills.push_back({page});
    }));
    if (fills.empty()) continue;
    cache_.Reserve(client_, fills, HostCache::Purpose::kReading);
    prefetcher_.Fetch(std::move(fills));
  }
  return {};
}

}  // namespace mssdfs
