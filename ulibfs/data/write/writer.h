#ifndef ULIBFS_DATA_WRITE_WRITER_H_
#define ULIBFS_DATA_WRITE_WRITER_H_

#include <optional>

#include "ulibfs/data/files.h"
#include "ulibfs/data/update/update.h"

namespace mssdfs {

// One call's write, where the fast path will not do. It chooses a method, and carries that out as
// one or more updates.
class Writer {
 public:
  // The fast path leaves mapped files, and those that may lose privileges, untried.
  enum class FastPath { kDeclined, kUntried };

  Writer(const FlashIo& io, const std::byte* data, Caching caching)
      : data_(data), caching_(caching), sent_(io) {}

  // Sends the part that takes the block path before the file is locked, so that writers to one file
  // wait for the device side by side. Flash is written out of place, so they cannot collide.
  Status SendEarly(Files& files, InodeNumber inode, Interval bytes);

  // Writes durably, and returns how many bytes. An append is all or nothing, and in strict mode so
  // is everything. In sync mode a large overwrite that fails part of the way is short. See
  // Space::kReserve for the writes that do not fail for lack of space.
  Result<uint64_t> Write(const File& file, Interval bytes, FastPath fast_path);
  // The same, for bytes that the file's mappings show already.
  Result<uint64_t> WritePastMappings(const File& file, Interval bytes, FastPath fast_path);

 private:
  struct Method {
    UpdateOptions options;
    bool staged = false;  // through a nameless file
  };

  Result<Method> ChooseMethod(const File& file, Interval bytes, Space space);

  const std::byte* const data_;
  const Caching caching_;
  std::optional<Route> route_;
  std::vector<Interval> changes_;  // that a diff has found
  FlashWrite sent_;
  std::optional<uint64_t> sent_for_;  // the offset that the write had then
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_WRITER_H_
