#ifndef ULIBFS_DEVICE_BLOCK_ZONE_H_
#define ULIBFS_DEVICE_BLOCK_ZONE_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/result.h"
#include "ulibfs/device/sites.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

struct FlashExtent {
  FlashPage first;
  uint32_t pages;
};

struct BlockRequest {
  FlashPage first;
  uint32_t pages;
  std::byte* buffer;  // aligned to a page
};

// Adds one page, to the last request if it continues that both on flash and in memory.
inline void AppendRequest(std::vector<BlockRequest>& requests, FlashPage page, std::byte* buffer) {
  BlockRequest* last = requests.empty() ? nullptr : &requests.back();
  if (last != nullptr && last->first + last->pages == page &&
      last->buffer + last->pages * kPageBytes == buffer) {
    last->pages++;
  } else {
    requests.push_back({page, 1, buffer});
  }
}

// The block path. Requests of one call run side by side, and `meanwhile` runs beside them.
class BlockZone {
 public:
  virtual ~BlockZone() = default;

  virtual uint64_t bytes() const = 0;
  virtual Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) = 0;
  // Any of the sectors may be lost until the next Flush.
  virtual Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) = 0;
  virtual Status Flush(Site site) = 0;
  // Tells the device that the pages are free. They then hold anything.
  virtual Status Discard(FlashExtent /*extent*/) { return {}; }
  virtual bool gains_from_discard() const { return false; }
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BLOCK_ZONE_H_
