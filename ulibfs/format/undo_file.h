#ifndef ULIBFS_FORMAT_UNDO_FILE_H_
#define ULIBFS_FORMAT_UNDO_FILE_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/superblock.h"

// The file that `fsck --repair` writes before it changes anything: an UndoHeader, the block zone's
// first page, and an UndoPage for each page of the memory zone that the repair may change.
namespace mssdfs {

inline constexpr uint64_t kUndoMagic = 0x6f646e756473736d;  // "mssdundo"
inline constexpr uint32_t kUndoVersion = 1;

struct UndoHeader {
  uint64_t magic;
  uint32_t version;
  uint32_t checksum;  // CRC32C of the whole file, with this field zero
  uint64_t pages;
  uint64_t superblock_page;  // of the memory zone; it is among the pages
  // XXH3 of the volume's contents before the repair's transaction, and after it.
  uint64_t contents_before;
  uint64_t contents_after;
  uint64_t other_pages;  // XXH3 of the memory zone's pages that are not in this file
  uint64_t spare;
  Superblock superblock;
};
static_assert(sizeof(UndoHeader) == 576);

struct UndoPage {
  using Words = std::array<uint64_t, kPageBytes / sizeof(uint64_t)>;

  uint64_t number;
  Words before;
  Words after;
};
static_assert(sizeof(UndoPage) == 8 + 2 * kPageBytes);

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_UNDO_FILE_H_
