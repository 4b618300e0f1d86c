#ifndef ULIBFS_CHECK_REPAIR_DIFFERENCE_H_
#define ULIBFS_CHECK_REPAIR_DIFFERENCE_H_

#include <array>
#include <cstddef>
#include <vector>

#include "ulibfs/space/storage.h"

// The contents of a volume are all of its virtual space but the superblock's page and the logs.
// They do not depend on which pages hold them, so they mean the same on the driver.
namespace mssdfs {

// What turns the contents of one memory zone into those of another.
struct Difference {
  struct Line {
    VirtualAddress address;
    std::array<std::byte, kLineBytes> bytes;
  };

  static Result<Difference> Between(const MemoryZone& from, const MemoryZone& to);

  // As one transaction. If the zone or the journal has no room for that, it changes nothing and
  // returns false.
  Result<bool> Commit(Storage& storage) const;
  // With no log, so that a power cut may leave a part of it.
  Status WriteInPlace(MemoryZone& memory) const;

  std::vector<VirtualRange> gained;
  std::vector<VirtualRange> released;
  std::vector<Line> gained_lines;  // that are not zeros
  std::vector<Line> changed_lines;
};

Result<uint64_t> HashContents(const MemoryZone& memory);

// Calls chain through `seed`.
uint64_t HashBytes(const void* data, size_t bytes, uint64_t seed);

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_REPAIR_DIFFERENCE_H_
