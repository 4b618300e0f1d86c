#ifndef ULIBFS_DEVICE_BLOCK_BLOCK_ZONE_H_
#define ULIBFS_DEVICE_BLOCK_BLOCK_ZONE_H_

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
  // Several requests of this size keep a device busier than a single larger one.
  constexpr uint32_t kMostPages = kMiB / kPageBytes;
  if (last != nullptr && last->pages < kMostPages && last->first + last->pages == page &&
      last->buffer + last->pages * kPageBytes == buffer) {
    last->pages++;
  } else {
    requests.push_back({page, 1, buffer});
  }
}

// How a page that is written out of place differs from the one that it replaces.
struct PageChange {
  FlashPage source = FlashPage::kNone;  // none: it replaces zeros
  uint64_t dirty_lines = UINT64_MAX;    // a bit for each 64 bytes
  const std::byte* data = nullptr;      // the whole new page
};

// The block path. Requests of one call run side by side, and `meanwhile` runs beside them.
// Any thread may call, with no lock. The caller owns the pages that it writes or discards.
class BlockZone {
 public:
  virtual ~BlockZone() = default;

  // What the device has now. A volume may use less.
  virtual uint64_t bytes() const = 0;
  virtual Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) = 0;
  // Any of the sectors may be lost until the next Flush.
  virtual Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) = 0;
  virtual Status Flush(Site site) = 0;
  // Tells the device that the pages are free. They then hold anything.
  virtual Status Discard(FlashExtent /*extent*/) { return {}; }
  virtual bool gains_from_discard() const { return false; }
  // Writes consecutive pages as one partial-update record, and returns false if there is no room.
  virtual bool WriteRecord(FlashPage /*first*/, std::span<const PageChange> /*pages*/) {
    return false;
  }
  virtual bool takes_records() const { return false; }
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BLOCK_BLOCK_ZONE_H_
