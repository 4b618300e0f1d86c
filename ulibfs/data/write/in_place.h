#ifndef ULIBFS_DATA_WRITE_IN_PLACE_H_
#define ULIBFS_DATA_WRITE_IN_PLACE_H_

#include "ulibfs/data/files.h"

namespace mssdfs {

// The fast path: writes whose pages are there, and which concern nothing on flash.

// The first extent of such a write's memory, or null.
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

// File::Unseal for bytes that start at `first`, with no second walk if their pages are open.
[[gnu::always_inline]] inline Status OpenForOverwrite(const File& file, MemoryZone::Extent first,
                                                      Interval bytes) {
  if (first.bytes >= bytes.size() && file.memory().OpenBytes(first, bytes.size()) != 0) return {};
  return file.Unseal(bytes, bytes);
}

[[gnu::always_inline]] inline Status StoreInExtent(const File& file, std::byte* place,
                                                   const std::byte* data, uint64_t count) {
  return file.memory().persistence().TryCopy(place, data, count, Site::kInPlaceFlush)
             ? Status()
             : kDamagedData;
}

[[gnu::always_inline]] inline Status StoreInPlace(const File& file, MemoryZone::Extent first,
                                                  Interval bytes, const std::byte* data) {
  TRY(OpenForOverwrite(file, first, bytes));
  if (first.bytes >= bytes.size()) {
    TRY(StoreInExtent(file, first.data, data, bytes.size()));
  } else {
    TRY(file.memory().Write(file.address(bytes.begin), data, bytes.size(),
                            Site::kInPlaceScatteredFlush));
  }
  return file.CommitInPlace(bytes.end);
}

// Whether a write is one of those, by a map that may be out of date. It needs no lock.
Result<bool> FitsInPlace(const Router& router, const ExtentMap& extents, Interval bytes);

// Under the inode's lock. It takes `ranges`, unless null, for the bytes that it overwrites. Returns
// false, having done nothing, if the write is of another kind.
Result<bool> WriteInPlace(const File& file, Interval bytes, const std::byte* data,
                          RangeLocks* ranges);

// The next two are WriteInPlace for the usual cases, and likewise return false for others. They are
// in line, since a write cannot start before the one before it has left the lock.

// An append that follows the last one.
[[gnu::always_inline]] inline Result<bool> AppendAtCursor(const File& file, AppendCursor& cursor,
                                                          const std::byte* data, uint64_t count) {
  if (count > cursor.room || !file.router().StaysInMemory(count)) return false;
  file.inode().Prefetch();
  TRY(StoreInExtent(file, cursor.place, data, count));
  cursor.end += count;
  cursor.place += count;
  cursor.room -= count;
  // So that the TLB has the next append's page. It does not fault, wherever it points.
  if (count >= kPageBytes) __builtin_prefetch(cursor.place + kPageBytes - 1, 0, 0);
  file.lock().byte_path.Add(count);
  TRY(file.CommitInPlace(cursor.end));
  cursor.next_turn = cursor.turn + 1;
  return true;
}

// One unsealed extent of a file with nothing on flash, which needs no log.
[[gnu::always_inline]] inline Result<bool> WriteOneExtent(const File& file, AppendCursor& cursor,
                                                          Interval bytes, const std::byte* data) {
  const InodeHot hot = file.hot();
  const uint64_t count = bytes.end - bytes.begin;
  if (bytes.begin > hot.data_end || bytes.end > hot.partition.bytes() || hot.flash_pages != 0 ||
      !file.router().StaysInMemory(count) || (file.strict() && bytes.begin < hot.data_end)) {
    return false;
  }
  const MemoryZone::Extent extent =
      TRY(file.memory().Translate(hot.partition.start() + bytes.begin));
  if (extent.data == nullptr || extent.bytes < count) return false;
  const uint64_t open = file.memory().OpenBytes(extent, count);
  if (open == 0) return false;
  if (bytes.begin == hot.size()) {
    const uint64_t room = std::min(open, hot.partition.bytes() - bytes.begin);
    cursor = {cursor.turn, 0, file.number(), file.inode(), bytes.begin, extent.data, room};
    return AppendAtCursor(file, cursor, data, count);
  }
  TRY(StoreInExtent(file, extent.data, data, count));
  file.lock().byte_path.Add(count);
  TRY(file.CommitInPlace(bytes.end));
  return true;
}

// WriteInPlace for bytes below the end of the data. Requires sync mode, and the bytes' range locks.
[[gnu::always_inline]] inline Result<bool> OverwriteInRange(const File& file, Interval bytes,
                                                            const std::byte* data) {
  const ExtentMap extents = file.extents();
  if (bytes.end > extents.hot().data_end || file.maybe_mapped()) return false;
  const MemoryZone::Extent first = TRY(FindPlace(file.router(), extents, bytes));
  if (first.data == nullptr) return false;
  // An appender may have stored the size that covers these bytes, and not flushed it yet.
  if (file.lock().mutex.Busy())
    file.inode().FlushHot(file.memory().persistence(), Site::kDataEndFlush);
  TRY(StoreInPlace(file, first, bytes, data));
  return true;
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_IN_PLACE_H_
