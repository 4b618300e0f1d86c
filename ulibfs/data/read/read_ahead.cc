#include "ulibfs/data/read/read_ahead.h"

#include <algorithm>
#include <array>

#include "ulibfs/data/extents/block_map.h"

namespace mssdfs {
namespace {

constexpr uint64_t kFirstWindow = 128 * kKiB;
constexpr uint64_t kLargestWindow = 16 * kMiB;
constexpr uint64_t kLargestFetch = 4 * kMiB;

// A thread's own, so that a read stores nothing shared.
struct SequentialRun {
  const DataContext* context;
  InodeNumber inode;
  uint64_t next;
  uint64_t length;       // of the reads in a row that ended there
  uint64_t fetched_end;  // what has been asked for
  uint64_t dropped_end;
};

thread_local std::array<SequentialRun, 61> streams;

template <typename Visit>
Status ForEachFlashPage(const Storage& storage, const InodeHot& hot, Interval bytes,
                        const Visit& visit) {
  const Interval blocks = Touched(bytes, kBlockBytes);
  for (uint64_t block = blocks.begin; block < blocks.end; block++) {
    const BlockState state = TRY(LoadBlock(storage, hot, block));
    const Interval pages = Touched(WithinBlock(bytes, block), kPageBytes);
    for (uint64_t index = pages.begin; index < pages.end; index++) {
      if (state.on_flash(index)) visit(state.page(index));
    }
  }
  return {};
}

Status Fetch(const DataContext& context, const InodeHot& hot, Interval bytes) {
  std::vector<HostCache::Fill> fills;
  TRY(ForEachFlashPage(context.storage, hot, bytes, [&](FlashPage page) {
    if (context.cache.Find(page) == HostCache::Presence::kAbsent) fills.push_back({page});
  }));
  if (fills.empty()) return {};
  context.cache.ReserveForReading(context.client, fills);
  context.prefetcher.Fetch(std::move(fills));
  return {};
}

Status Drop(const DataContext& context, const InodeHot& hot, Interval bytes) {
  FlashExtent run{};
  TRY(ForEachFlashPage(context.storage, hot, bytes, [&](FlashPage page) {
    if (page != run.first + run.pages) context.cache.Forget(std::exchange(run, {page, 0}));
    run.pages++;
  }));
  context.cache.Forget(run);
  return {};
}

}  // namespace

Status ReadAhead(const DataContext& context, InodeNumber inode, const InodeHot& hot,
                 Interval bytes) {
  if (bytes.empty() || !context.background || context.cache.bytes() == 0) return {};
  SequentialRun& stream = streams[Raw(inode) % streams.size()];
  const bool same_file = stream.context == &context && stream.inode == inode;
  // A read that lost a race with a writer is repeated, and is still part of its stream.
  if (same_file && bytes.end == stream.next) return {};
  if (!same_file || bytes.begin != stream.next) {
    stream = {&context, inode, bytes.end, bytes.size(), bytes.end, bytes.begin};
    return {};
  }
  stream.next = bytes.end;
  stream.length += bytes.size();

  // A stream through a file that the cache cannot hold would only push everything else out.
  if (hot.flash_pages * kPageBytes > context.cache.bytes() &&
      bytes.begin >= stream.dropped_end + kMiB) {
    const uint64_t end = AlignDown(bytes.begin, kPageBytes);
    TRY(Drop(context, hot, {std::exchange(stream.dropped_end, end), end}));
  }
  const uint64_t window = std::min({std::max(kFirstWindow, 2 * stream.length), kLargestWindow,
                                    std::max(context.cache.bytes() / 8, 2 * kPageBytes)});
  const uint64_t step = AlignUp(std::min(window / 2, kLargestFetch), kPageBytes);
  stream.fetched_end = std::max(stream.fetched_end, bytes.end);
  while (stream.fetched_end < hot.data_end && stream.fetched_end + step <= bytes.end + window) {
    const uint64_t end = std::min(stream.fetched_end + step, hot.data_end);
    TRY(Fetch(context, hot, {std::exchange(stream.fetched_end, end), end}));
  }
  return {};
}

}  // namespace mssdfs
