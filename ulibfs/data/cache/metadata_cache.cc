#include "ulibfs/data/cache/metadata_cache.h"

#include <cstring>
#include <vector>

namespace mssdfs {

Status MetadataCache::Fetch(std::span<const FlashPage> pages, std::byte* to) {
  std::vector<HostCache::Fill> fills;
  fills.reserve(pages.size());
  for (const FlashPage page : pages) fills.push_back({page});
  std::vector<BlockRequest> requests;
  requests.reserve(pages.size());
  cache_.Reserve(client_, fills, HostCache::Purpose::kReading);
  if (!fills.front().has_slot()) AppendRequest(requests, pages.front(), to);
  for (const HostCache::Fill& fill : fills) {
    if (fill.has_slot()) AppendRequest(requests, fill.page, cache_.Data(fill));
  }
  if (const Status read = block_.Read(requests, [] {}); !read.ok()) {
    cache_.Abandon(fills);
    return read;
  }
  if (fills.front().has_slot()) std::memcpy(to, cache_.Data(fills.front()), kPageBytes);
  cache_.Publish(fills, Caching::kPeek);
  return {};
}

}  // namespace mssdfs
