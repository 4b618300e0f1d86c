#ifndef ULIBFS_DATA_CACHE_FLASH_VERSIONS_H_
#define ULIBFS_DATA_CACHE_FLASH_VERSIONS_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Tells whether a flash page was freed and written again behind a reader's back: one that is in use
// holds what it held at any earlier time with the same version. Distant pages share a version.
class FlashVersions {
 public:
  uint32_t Of(FlashPage page) const { return counts_[Raw(page) % counts_.size()]; }
  // Under the metadata lock, as the page is allocated.
  void Raise(FlashPage page) {
    counts_[Raw(page) % counts_.size()].store(Of(page) + 1, std::memory_order_release);
  }

 private:
  std::array<std::atomic<uint32_t>, 1 << 18> counts_;  // any first value will do
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_CACHE_FLASH_VERSIONS_H_
