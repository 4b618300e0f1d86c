#ifndef ULIBFS_FORMAT_LAYOUT_H_
#define ULIBFS_FORMAT_LAYOUT_H_

#include <algorithm>
#include <array>
#include <cstdint>

#include "ulibfs/format/addresses.h"
#include "ulibfs/format/allocators.h"
#include "ulibfs/format/logs.h"
#include "ulibfs/format/superblock.h"

// Where the metadata lies in the first L9 partition of the virtual space.
namespace mssdfs {

inline constexpr VirtualAddress kSuperblockAddress{0};
inline constexpr VirtualAddress kInodeHeaderAddress{kPageBytes};
inline constexpr VirtualAddress kRecordHeaderAddress = kInodeHeaderAddress + kLineBytes;
inline constexpr VirtualAddress kFlashHeaderAddress = kRecordHeaderAddress + kLineBytes;
inline constexpr VirtualAddress kPartitionRootAddress = kFlashHeaderAddress + kLineBytes;
inline constexpr VirtualAddress kWrittenAddress = kPartitionRootAddress + kLineBytes;
inline constexpr VirtualAddress kClaimsAddress{2 * kPageBytes};
// Pages 3 to 15 are spare, and have no memory.
inline constexpr uint64_t kHeadBytes = 3 * kPageBytes;
inline constexpr VirtualAddress kLanesAddress{16 * kPageBytes};
inline constexpr VirtualAddress kBitmapsAddress = kLanesAddress + kLanes * kLaneBytes;
inline constexpr VirtualAddress kInodeTableAddress{128 * kGiB};
inline constexpr VirtualAddress kRecordTableAddress{256 * kGiB};
inline constexpr VirtualAddress kJournalAddress{384 * kGiB};

constexpr VirtualAddress InodeAddress(InodeNumber number) {
  return kInodeTableAddress + Raw(number) * kSlotBytes;
}
constexpr VirtualAddress RecordAddress(RecordNumber number) {
  return kRecordTableAddress + Raw(number) * kSlotBytes;
}

// The parts whose size follows from the zones'. All four bitmaps always have memory.
struct Layout {
  explicit constexpr Layout(const Superblock& superblock)
      : slots(SlotsFor(superblock.memory_zone_bytes)),
        flash_pages(superblock.block_zone_bytes / kPageBytes),
        inode_bitmap(kBitmapsAddress),
        unsettled_bitmap(inode_bitmap + BitmapBytes(slots)),
        record_bitmap(unsettled_bitmap + BitmapBytes(slots)),
        flash_bitmap(record_bitmap + BitmapBytes(slots)),
        end(flash_bitmap + BitmapBytes(flash_pages)) {}

  static constexpr uint64_t SlotsFor(uint64_t memory_zone_bytes) {
    return std::min(memory_zone_bytes, 128 * kGiB) / kSlotBytes;
  }
  static constexpr uint64_t BitmapBytes(uint64_t bits) {
    return AlignUp(DivideUp(bits, 8), kPageBytes);
  }
  // What always has memory, in the order of the addresses.
  constexpr std::array<VirtualRange, 3> fixed_ranges() const {
    return {{{kSuperblockAddress, kHeadBytes},
             {kLanesAddress, Raw(end) - Raw(kLanesAddress)},
             {kJournalAddress, kJournalBytes}}};
  }

  uint64_t slots;  // in each table
  uint64_t flash_pages;
  VirtualAddress inode_bitmap;
  VirtualAddress unsettled_bitmap;  // inodes that recovery must look at
  VirtualAddress record_bitmap;
  VirtualAddress flash_bitmap;
  VirtualAddress end;
};

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_LAYOUT_H_
