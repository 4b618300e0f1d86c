#include "ulibfs/data/write/in_place.h"

namespace mssdfs {

Result<bool> FitsInPlace(const Router& router, const ExtentMap& extents, Interval bytes) {
  return TRY(FindPlace(router, extents, bytes)).data != nullptr;
}

Result<bool> WriteInPlace(const File& file, Interval bytes, const std::byte* data,
                          RangeLocks* ranges) {
  const ExtentMap extents = file.extents();
  const InodeHot& hot = extents.hot();
  const MemoryZone::Extent first = TRY(FindPlace(file.router(), extents, bytes));
  if (first.data == nullptr) return false;
  const bool overwrites = bytes.begin < hot.data_end;
  if (overwrites && file.strict()) {
    if (bytes.end > hot.data_end || bytes.size() > kMaxLoggedBytes) return false;
    TRY(OpenForOverwrite(file, first, bytes));
    TRY(file.OverwriteThroughLog(hot.partition.start() + bytes.begin, data, bytes.size()));
  } else if (overwrites && ranges != nullptr) {
    const RangeLocks::Guard guard(*ranges, file.lock(), bytes);
    TRY(StoreInPlace(file, first, bytes, data));
  } else {
    TRY(StoreInPlace(file, first, bytes, data));
  }
  file.lock().byte_path.Add(bytes.size());
  return true;
}

}  // namespace mssdfs
