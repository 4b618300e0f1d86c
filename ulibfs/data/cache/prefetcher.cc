#include "ulibfs/data/cache/prefetcher.h"

#include <new>

#include "ulibfs/base/cancellation.h"

namespace mssdfs {

Prefetcher::Prefetcher(BlockZone& block, const FlashChecksums& checksums, HostCache& cache)
    : block_(block),
      checksums_(checksums),
      cache_(cache),
      threads_{BackgroundThread([this] { Serve(); }), BackgroundThread([this] { Serve(); })} {}

void Prefetcher::Fetch(std::vector<HostCache::Fill> fills) {
  std::erase_if(fills, [](const HostCache::Fill& fill) { return !fill.has_slot(); });
  if (fills.empty()) return;
  bool busy = false;
  {
    const std::lock_guard lock(queue_.mutex);
    busy = queue_.running != 0 || !queue_.waiting.empty();
    queue_.waiting.push_back(std::move(fills));
  }
  if (busy) threads_[1].Wake();
  if (!threads_[0].Wake()) AbandonWaiting();
}

Status Prefetcher::Read(std::span<const HostCache::Fill> fills) try {
  std::vector<BlockRequest> requests;
  for (const HostCache::Fill& fill : fills) AppendRequest(requests, fill.page, cache_.Data(fill));
  TRY(block_.Read(requests, [] {}));
  FlashChecksums::Finder find(checksums_);
  for (size_t i = 0; i < fills.size(); i++) {
    if (i + 1 < fills.size()) PrefetchPage(cache_.Data(fills[i + 1]));
    if (!HasChecksum(cache_.Data(fills[i]), TRY(find(fills[i].page)))) return kDamagedData;
  }
  return {};
} catch (const std::bad_alloc&) {
  return Error{ENOMEM};
}

void Prefetcher::Serve() {
  std::unique_lock lock(queue_.mutex);
  while (!queue_.waiting.empty()) {
    const std::vector<HostCache::Fill> fills = std::move(queue_.waiting.front());
    queue_.waiting.pop_front();
    queue_.running++;
    lock.unlock();
    // A reader that needs a page which failed asks for it again, and gets the error.
    if (Read(fills).ok()) {
      cache_.Publish(fills, Caching::kPeek);
    } else {
      cache_.Abandon(fills);
    }
    lock.lock();
    queue_.running--;
    queue_.arrived.notify_all();
  }
}

void Prefetcher::Await(FlashPage page) {
  const NoCancellation no_cancellation;
  std::unique_lock lock(queue_.mutex);
  queue_.arrived.wait(lock, [&] {
    return cache_.Find(page) != HostCache::Presence::kArriving ||
           (queue_.running == 0 && queue_.waiting.empty());
  });
}

void Prefetcher::WaitUntilIdle() {
  for (BackgroundThread& thread : threads_) thread.WaitUntilIdle();
}

void Prefetcher::AbandonWaiting() {
  const std::lock_guard lock(queue_.mutex);
  for (const auto& fills : queue_.waiting) cache_.Abandon(fills);
  queue_.waiting.clear();
  queue_.arrived.notify_all();
}

void Prefetcher::Stop() {
  AbandonWaiting();
  for (BackgroundThread& thread : threads_) thread.Stop();
}

void Prefetcher::ForgetThreads() {
  new (&queue_) Queue;
  for (BackgroundThread& thread : threads_) thread.ForgetThread();
}

}  // namespace mssdfs
