#ifndef ULIBFS_DATA_WRITE_WRITER_H_
#define ULIBFS_DATA_WRITE_WRITER_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/data/update/update.h"

namespace mssdfs {

// One call's write, for whatever WriteInPlace refuses.
class Writer {
 public:
  Writer(const DataContext& context, InodeNumber inode, const std::byte* data, Caching caching)
      : context_(context), inode_(inode), data_(data), caching_(caching), sent_(context) {}

  // Sends the part that takes the block path before the file is locked, so that writers to one file
  // wait for the device side by side. Flash is written out of place, so they cannot collide.
  Status SendEarly(const InodeHot& glimpse, Interval bytes);

  // Writes durably, and returns how many bytes. An append is all or nothing, and in strict mode so
  // is everything. In sync mode a large overwrite that fails part of the way is short. See
  // full_volume.h for the writes that do not fail for lack of space.
  Result<uint64_t> Write(const File& file, Interval bytes);
  // The same, for bytes that the file's mappings show already.
  Result<uint64_t> WritePastMappings(const File& file, Interval bytes);

 private:
  Result<Traffic> WriteSlowly(const File& file, Interval bytes, uint64_t& done);

  const DataContext& context_;
  const InodeNumber inode_;
  const std::byte* const data_;
  const Caching caching_;
  std::optional<Route> route_;
  FlashWrite sent_;
  std::optional<uint64_t> sent_for_;  // the offset that the write had then
};

// The general case of a write, chunk by chunk, with no regard for strict mode unless `atomic`,
// which needs a single chunk. `done` rises as chunks are committed.
Result<Traffic> WriteChunks(const File& file, Interval bytes, const std::byte* data, Route route,
                            bool atomic, uint64_t& done);

// Makes the stored bytes from the end of the data to `end` zero, so that the data can grow over
// them. The caller fences.
Status ClearGap(const File& file, uint64_t end);

// Makes real zeros of the bytes up to `end` that read as zeros only for being past the data.
Status ExtendData(const File& file, uint64_t end);

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_WRITER_H_
