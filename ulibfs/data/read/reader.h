#ifndef ULIBFS_DATA_READ_READER_H_
#define ULIBFS_DATA_READ_READER_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/data/file/file.h"
#include "ulibfs/space/storage.h"

// Reading a file. `hot` is a checked copy of its hot line. These take no lock and are safe while
// the file changes, but only the caller can tell whether their result then holds.
namespace mssdfs {

// How a transfer uses the host cache.
enum class Caching {
  kUse,
  kPeek,  // takes what is there, and changes nothing
  kBypass,
};

// Fills `to` with the newest of these bytes from both zones. Holes and bytes past the data are
// zero.
Status ReadBytes(const DataContext& context, const InodeHot& hot, Interval bytes, std::byte* to,
                 Caching caching);

// ReadBytes for the usual case: one extent of a file with nothing on flash. Returns false, having
// done nothing, for any other.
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

// The bytes where they lie, or null unless they are all in memory and contiguous.
Result<const std::byte*> ViewBytes(const Storage& storage, const InodeHot& hot, Interval bytes);

// Whether any block that the bytes touch has a page on flash.
Result<bool> TouchesFlash(const Storage& storage, const InodeHot& hot, Interval bytes);

// The first offset in `bytes` whose page has storage in either zone (or has none), or bytes.end.
Result<uint64_t> FindStored(const Storage& storage, const InodeHot& hot, Interval bytes,
                            bool stored);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_READ_READER_H_
