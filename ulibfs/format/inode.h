#ifndef ULIBFS_FORMAT_INODE_H_
#define ULIBFS_FORMAT_INODE_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Where one 64 KiB block of a file is on flash.
//   0                           nowhere
//   kRecord + a record number   that BlockRecord says
//   mask << 32 | flash page     the pages in the 16-bit mask, each at its own distance from the
//                               first of them, which is at that flash page
struct BlockEntry {
  static constexpr uint64_t kRecord = uint64_t{1} << 63;

  uint64_t word;
};

inline constexpr int kMaxRanges = 16;

struct BlockPages {
  std::array<FlashPage, kPagesPerBlock> page;
};

// Bytes of a block's flash pages that are newer in memory, sorted and apart. No range covers a
// whole page: such a page leaves flash.
struct BlockRanges {
  struct Range {
    uint16_t first;
    uint16_t bytes;  // 0 ends the list
  };
  std::array<Range, kMaxRanges> range;
};

// For a block that is scattered on flash, or has bytes in both zones.
struct BlockRecord {
  BlockPages pages;
  BlockRanges ranges;
};
static_assert(sizeof(BlockRecord) == 2 * kLineBytes);

// The line that a write touches. Times are nanoseconds since 1970.
struct InodeHot {
  // Bytes from here on read as zeros, whatever their pages hold, so new pages need no zeroing and
  // one store commits an append. For a directory, where its pages end.
  uint64_t data_end;
  uint64_t min_size;  // the file's size is the larger of this and data_end
  int64_t modified;
  int64_t changed;
  Partition partition;  // byte N of the file is byte N of this
  Partition map;        // a file's BlockEntry array or SmallMap, or a directory's index
  // The entry of block 0, so that a small file needs no map. For a symbolic link of at most
  // kMaxShortLinkBytes, the record that holds its target. For a directory, see IndexShapeWord.
  BlockEntry first_block;
  uint32_t memory_pages;  // mapped in `partition`; exact unless the inode is unsettled
  uint32_t flash_pages;

  uint64_t size() const { return data_end > min_size ? data_end : min_size; }
};

inline constexpr uint64_t kMaxShortLinkBytes = 128;
inline constexpr uint32_t kMaxLinks = 0x7fffffff;

struct InodeCold {
  static constexpr uint32_t kStaging = 1;   // holds a strict overwrite of the inode in `parent`
  static constexpr uint32_t kLinkable = 2;  // made by O_TMPFILE, and may still get a name

  uint32_t mode;  // Linux's st_mode; 0 in a free slot
  uint32_t links;
  uint32_t uid;
  uint32_t gid;
  int64_t accessed;
  int64_t born;
  // fallocate's pages stay up to here. For a removed directory, its parent's generation.
  uint64_t reserved_end;
  InodeNumber parent;     // of a directory
  uint32_t flash_credit;  // flash pages that fallocate has set aside
  uint32_t generation;    // tells apart the inodes that have had this number
  uint32_t flags;
  RecordNumber xattrs;  // the first XattrRecord
  uint32_t device;      // a device node's, in Linux's 32 bits; a file's first fallocated page
};

struct Inode {
  InodeHot hot;
  InodeCold cold;
};
static_assert(sizeof(InodeHot) == kLineBytes && sizeof(Inode) == 2 * kLineBytes);

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_INODE_H_
