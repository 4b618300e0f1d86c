#include "ulibfs/data/write/in_place.h"

namespace mssdfs {
namespace {

// The first extent of the write's memory, or null.
[[gnu::always_inline]] inline Result<MemoryZone::Extent> FindPlace(const Router& router,
                                                                   const ExtentMap& extents,
                                                                   Interval bytes) {
  constexpr MemoryZone::Extent kNowhere{nullptr, 0};
  const InodeHot& hot = extents.hot();
  if (bytes.begin > hot.data_end || bytes.end > hot.partition.bytes() ||
      !Route{router.split()}.Body(bytes).empty()) {
    return kNowhere;
  }
  const MemoryZone::Extent first = TRY(extents.Translate(bytes.begin));
  if (first.data == nullptr || (first.bytes < bytes.size() && !TRY(extents.IsBacked(bytes))) ||
      (hot.flash_pages != 0 && !TRY(extents.AvoidsFlash(bytes)))) {
    return kNowhere;
  }
  return first;
}

[[gnu::always_inline]] inline Status Store(const File& file, MemoryZone::Extent first,
                                           Interval bytes, const std::byte* data) {
  if (first.bytes >= bytes.size()) {
    file.memory().persistence().Copy(first.data, data, bytes.size(), Site::kInPlaceFlush);
  } else {
    TRY(file.memory().Write(file.address(bytes.begin), data, bytes.size(),
                            Site::kInPlaceScatteredFlush));
  }
  return file.CommitInPlace(bytes.end);
}

}  // namespace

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
    TRY(file.OverwriteThroughLog(hot.partition.start() + bytes.begin, data, bytes.size()));
  } else if (overwrites && ranges != nullptr) {
    const RangeLocks::Guard guard(*ranges, file.lock(), bytes);
    TRY(Store(file, first, bytes, data));
  } else {
    TRY(Store(file, first, bytes, data));
  }
  file.lock().byte_path.Add(bytes.size());
  return true;
}

Result<bool> OverwriteInRange(const File& file, Interval bytes, const std::byte* data) {
  const ExtentMap extents = file.extents();
  if (bytes.end > extents.hot().data_end || file.maybe_mapped()) return false;
  const MemoryZone::Extent first = TRY(FindPlace(file.router(), extents, bytes));
  if (first.data == nullptr) return false;
  // An appender may have stored the size that covers these bytes, and not flushed it yet.
  if (file.lock().mutex.Busy())
    file.inode().FlushHot(file.memory().persistence(), Site::kDataEndFlush);
  TRY(Store(file, first, bytes, data));
  return true;
}

}  // namespace mssdfs
