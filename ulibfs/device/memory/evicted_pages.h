#ifndef ULIBFS_DEVICE_MEMORY_EVICTED_PAGES_H_
#define ULIBFS_DEVICE_MEMORY_EVICTED_PAGES_H_

#include <cstdint>

#include "ulibfs/base/result.h"
#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Where a MemoryZone looks for metadata that it has found to have no memory. It needs no lock.
class EvictedPages {
 public:
  // Copies bytes within one page, or returns false if that has no copy on flash.
  virtual Result<bool> Read(VirtualAddress address, void* to, uint64_t bytes) const = 0;
  // The first run within the range whose pages have copies. It has no bytes if there is none.
  virtual Result<VirtualRange> NextEvicted(VirtualRange range) const = 0;

 protected:
  ~EvictedPages() = default;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_MEMORY_EVICTED_PAGES_H_
