#ifndef ULIBFS_FORMAT_DIRECTORY_H_
#define ULIBFS_FORMAT_DIRECTORY_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

inline constexpr uint64_t kMaxNameBytes = 255;

// Line 0 of a directory's partition. A directory that never had an entry has no partition.
struct DirectoryHeader {
  uint32_t entries;
  uint32_t used_lines;   // this one included; later lines hold nothing yet
  uint32_t free_line;    // the first of the free list, or 0
  uint32_t index_slots;  // a power of two, or 0 while the directory is searched line by line
  std::array<uint64_t, 6> spare;
};
static_assert(sizeof(DirectoryHeader) == kLineBytes);

// Entries never move, so a line number is a stable position for readdir.
struct DirectoryLine {
  enum Kind : uint8_t { kFree = 1, kEntry = 2, kMoreName = 3 };
  static constexpr uint64_t kNameBytes = 48;

  Kind kind;
  uint8_t type;        // DT_REG and so on
  uint8_t name_bytes;  // of the whole name
  uint8_t spare;
  uint32_t hash;  // the low half of the name's XXH3, seeded by the superblock
  InodeNumber inode;
  uint32_t next;  // the line with more of the name, or the next free line
  std::array<char, kNameBytes> name;
};
static_assert(sizeof(DirectoryLine) == kLineBytes);

// The index is a hash table with linear probing, at most half full.
struct IndexSlot {
  uint32_t line;  // 0: empty
  uint32_t hash;
};

struct IndexLine {
  std::array<IndexSlot, 8> slot;
};

inline constexpr uint32_t kMaxUnindexedEntries = 24;

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_DIRECTORY_H_
