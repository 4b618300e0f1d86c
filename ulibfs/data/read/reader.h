#ifndef ULIBFS_DATA_READ_READER_H_
#define ULIBFS_DATA_READ_READER_H_

#include "ulibfs/data/files.h"

namespace mssdfs {

// SHIM FILE
inline Status ReadBytes(const DataContext& context, const InodeHot& hot, Interval bytes,
                        std::byte* to, Caching caching) {
  return context.files.flash_io().Read({context.storage, hot}, bytes, to, caching);
}
inline Result<bool> ReadOneExtent(const Storage& storage, const InodeHot& hot, Interval bytes,
                                  std::byte* to) {
  if (hot.flash_pages != 0 || bytes.empty() ||
      bytes.end > std::min(hot.data_end, hot.partition.bytes()))
    return false;
  const MemoryZone::Extent extent =
      TRY(storage.memory.Translate(hot.partition.start() + bytes.begin));
  if (extent.data == nullptr || extent.bytes < bytes.size()) return false;
  CopyRacily(to, extent.data, bytes.size());
  return true;
}
inline Result<const std::byte*> ViewBytes(const Storage& storage, const InodeHot& hot,
                                          Interval bytes) {
  return ExtentMap(storage, hot).View(bytes);
}
inline Result<uint64_t> FindStored(const Storage& storage, const InodeHot& hot, Interval bytes,
                                   bool stored) {
  return ExtentMap(storage, hot)
      .Find(bytes, stored ? ExtentMap::Seek::kData : ExtentMap::Seek::kHole);
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_READ_READER_H_
