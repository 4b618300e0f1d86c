#ifndef ULIBFS_DATA_CACHE_PREFETCHER_H_
#define ULIBFS_DATA_CACHE_PREFETCHER_H_

#include <array>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <vector>

#include "ulibfs/base/threads/background_thread.h"
#include "ulibfs/data/cache/host_cache.h"
#include "ulibfs/space/flash_checksums.h"

namespace mssdfs {

// Reads flash pages into the host cache while their reader goes on. Callers need no lock.
class Prefetcher {
 public:
  Prefetcher(BlockZone& block, const FlashChecksums& checksums, HostCache& cache);
  ~Prefetcher() { Stop(); }

  // Takes over the slots of the fills.
  void Fetch(std::vector<HostCache::Fill> fills);
  // Returns once the page is no longer arriving, or this process is fetching nothing.
  void Await(FlashPage page);
  void WaitUntilIdle();
  void Stop();
  // In a child of fork(). What was being fetched is the parent's.
  void ForgetThreads();

 private:
  struct Queue {
    std::mutex mutex;  // guards the rest
    std::condition_variable arrived;
    std::deque<std::vector<HostCache::Fill>> waiting;
    int running = 0;
  };

  void Serve();
  Status Read(std::span<const HostCache::Fill> fills);
  void AbandonWaiting();

  BlockZone& block_;
  const FlashChecksums& checksums_;
  HostCache& cache_;
  Queue queue_;
  // Two, so that the device has requests while one of them publishes.
  std::array<BackgroundThread, 2> threads_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_CACHE_PREFETCHER_H_
