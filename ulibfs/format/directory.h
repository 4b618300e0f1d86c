#ifndef ULIBFS_FORMAT_DIRECTORY_H_
#define ULIBFS_FORMAT_DIRECTORY_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

inline constexpr uint64_t kMaxNameBytes = 255;

inline constexpr uint32_t kLinesPerPage = kPageBytes / kLineBytes;
// Line numbers have 32 bits.
inline constexpr uint64_t kMaxDirectoryBytes = (kLineBytes << 32) - kPageBytes;

// Line 0 of a directory's partition. A directory that never had an entry has no partition.
struct DirectoryHeader {
  uint32_t entries;
  uint32_t used_lines;  // this one included; later lines hold nothing yet
  // On format 1 the first of the free list, and on format 2 the entry just freed. 0 for none.
  uint32_t free_line;
  // Of the index's first part, in whole pages; 0 while the directory is searched line by line.
  uint32_t index_slots;
  // The rest is 0 on format 1.
  uint32_t index_parts;  // after the first, a page each
  // Lines in use that are not entries, this one included. While it is 0 they have yet to be
  // counted, and `free_line` means nothing.
  uint32_t other_lines;
  uint32_t rotor;  // the line at which the search for free ones goes on
  // A hole that may be getting its memory, so that readers must not trust its bytes. 0 for none.
  uint32_t filling_page;
  std::array<uint32_t, 8> spare;
};
static_assert(sizeof(DirectoryHeader) == kLineBytes);

// On format 2 a directory's inode repeats the shape of its index, so that a cold lookup need not
// read the header's page. With 0 there it must.
constexpr uint64_t IndexShapeWord(const DirectoryHeader& header) {
  return uint64_t{header.index_parts} << 32 | header.index_slots;
}

// Entries never move, so a line number is a stable position for readdir.
struct DirectoryLine {
  // kInHole is never stored: it is what a hole's zeros read as.
  enum Kind : uint8_t { kInHole = 0, kFree = 1, kEntry = 2, kMoreName = 3 };
  static constexpr uint64_t kNameBytes = 48;

  Kind kind;
  uint8_t type;        // DT_REG and so on
  uint8_t name_bytes;  // of the whole name
  uint8_t spare;
  uint32_t hash;  // the low half of the name's XXH3, seeded by the superblock
  InodeNumber inode;
  uint32_t next;  // the line with more of the name, or on format 1 the next free line
  std::array<char, kNameBytes> name;
};
static_assert(sizeof(DirectoryLine) == kLineBytes);

// The index is a hash table in parts, with linear probing within each.
struct IndexSlot {
  uint32_t line;  // 0: empty
  uint32_t hash;
};

struct IndexLine {
  std::array<IndexSlot, 8> slot;
};

inline constexpr uint64_t kIndexPageSlots = kPageBytes / sizeof(IndexSlot);
inline constexpr uint32_t kMaxUnindexedEntries = 24;

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_DIRECTORY_H_
