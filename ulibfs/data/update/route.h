#ifndef ULIBFS_DATA_UPDATE_ROUTE_H_
#define ULIBFS_DATA_UPDATE_ROUTE_H_

#include "ulibfs/data/file/bounce_buffer.h"
#include "ulibfs/data/file/context.h"
#include "ulibfs/data/read/reader.h"

namespace mssdfs {

// Which way one write goes.
struct Route {
  // The bytes that take the block path: whole aligned units. It may be empty.
  Interval Body(Interval bytes) const {
    return unit == 0 || bytes.size() < unit ? Interval{} : bytes.Inner(unit);
  }

  // Whether whole pages go to the device from the caller's own buffer.
  bool SendsFrom(const std::byte* source, uint64_t bytes) const {
    return PageAligned(source) && (bytes <= kSegmentedBytes || caching == Caching::kBypass);
  }

  uint32_t unit = 0;  // 0: everything goes to memory while there is room
  Caching caching = Caching::kUse;
};

// The mount's fixed split, or else what suits this write, the memory zone's state and the device.
Route ChooseRoute(const DataContext& context, InodeNumber inode, Interval bytes, Caching caching);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_UPDATE_ROUTE_H_
