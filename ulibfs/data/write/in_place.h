#ifndef ULIBFS_DATA_WRITE_IN_PLACE_H_
#define ULIBFS_DATA_WRITE_IN_PLACE_H_

#include "ulibfs/data/file/file.h"
#include "ulibfs/data/file/range_locks.h"
#include "ulibfs/data/file/tail.h"
#include "ulibfs/data/update/stamp.h"

namespace mssdfs {

// The hot path: writes whose pages are there, and which concern nothing on flash.

// Whether a write is one of those, by a hot line that may be out of date.
Result<bool> FitsInPlace(const DataContext& context, const InodeHot& hot, Interval bytes);

// Under the inode's lock. It takes `ranges`, unless null, for the bytes that it overwrites. Returns
// false, having done nothing, if the write is of another kind.
Result<bool> WriteInPlace(const File& file, Interval bytes, const std::byte* data,
                          RangeLocks* ranges);

// The next two are WriteInPlace for the usual cases, and likewise return false for others. They are
// in line, since a write cannot start before the one before it has left the lock.

// An append that follows the last one.
[[gnu::always_inline]] inline Result<bool> AppendAtTail(const File& file, Tail& tail,
                                                        const std::byte* data, uint64_t count) {
  if (count > tail.room || !file.context().StaysInMemory(count)) return false;
  __builtin_prefetch(file.media(), 1);
  file.memory().persistence().Copy(tail.place, data, count, Site::kInPlaceFlush);
  tail.end += count;
  tail.place += count;
  tail.room -= count;
  // So that the TLB has the next append's page. It does not fault, wherever it points.
  if (count >= kPageBytes) __builtin_prefetch(tail.place + kPageBytes - 1, 0, 0);
  file.lock().byte_path.Add(count);
  TRY(CompleteInPlace(file, tail.end));
  tail.next_turn = file.lock().turns + 1;
  return true;
}

// One extent of a file with nothing on flash, which needs no log.
[[gnu::always_inline]] inline Result<bool> WriteOneExtent(const File& file, Tail& tail,
                                                          Interval bytes, const std::byte* data) {
  const InodeHot hot = file.hot();
  const uint64_t count = bytes.end - bytes.begin;
  if (bytes.begin > hot.data_end || bytes.end > hot.partition.bytes() || hot.flash_pages != 0 ||
      !file.context().StaysInMemory(count) ||
      (file.context().strict() && bytes.begin < hot.data_end)) {
    return false;
  }
  const MemoryZone::Extent extent =
      TRY(file.memory().Translate(hot.partition.start() + bytes.begin));
  if (extent.data == nullptr || extent.bytes < count) return false;
  if (bytes.begin == hot.size()) {
    const uint64_t room = std::min(extent.bytes, hot.partition.bytes() - bytes.begin);
    tail = {0, file.number(), file.media(), bytes.begin, extent.data, room};
    return AppendAtTail(file, tail, data, count);
  }
  file.memory().persistence().Copy(extent.data, data, count, Site::kInPlaceFlush);
  file.lock().byte_path.Add(count);
  TRY(CompleteInPlace(file, bytes.end));
  return true;
}

// WriteInPlace under range locks alone, in sync mode, for bytes below the end of the data.
Result<bool> OverwriteInRange(const File& file, Interval bytes, const std::byte* data);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_IN_PLACE_H_
