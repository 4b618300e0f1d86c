#ifndef ULIBFS_DATA_CACHE_METADATA_CACHE_H_
#define ULIBFS_DATA_CACHE_METADATA_CACHE_H_

#include <span>

#include "ulibfs/base/counters.h"
#include "ulibfs/data/cache/host_cache.h"
#include "ulibfs/space/paging/page_copies.h"

namespace mssdfs {

// Keeps the copies of evicted metadata in the host cache, beside file data.
class MetadataCache final : public CopyCache {
 public:
  MetadataCache(BlockZone& block, HostCache& cache, const Counters& counters)
      : block_(block), cache_(cache), counters_(counters) {}

  // See FlashIo::client.
  void set_client(ClientId client) { client_ = client; }

  bool Copy(FlashPage page, std::byte* to) override {
    const bool found = cache_.Copy(page, {0, kPageBytes}, to, Caching::kUse);
    counters_.Add(found ? Counter::kMetadataHits : Counter::kMetadataMisses);
    return found;
  }
  Status Fetch(std::span<const FlashPage> pages, std::byte* to) override;

 private:
  BlockZone& block_;
  HostCache& cache_;
  const Counters& counters_;
  ClientId client_{};
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_CACHE_METADATA_CACHE_H_
