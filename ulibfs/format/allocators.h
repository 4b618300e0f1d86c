#ifndef ULIBFS_FORMAT_ALLOCATORS_H_
#define ULIBFS_FORMAT_ALLOCATORS_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

// Inodes and records each live in a table of 128-byte slots. A slab of slots is one line of the
// table's bitmap, and has pages only while it is in use or is a current one. Slot 0 is unused.
inline constexpr uint64_t kSlotBytes = 128;
inline constexpr uint64_t kSlotsPerSlab = kLineBytes * 8;
inline constexpr uint64_t kSlabBytes = kSlotBytes * kSlotsPerSlab;

inline constexpr uint64_t kSlotsPerPage = kPageBytes / kSlotBytes;

struct BitmapLine {
  std::array<uint64_t, 8> words;
};

// Of one allocation group's slabs.
struct SlotTableHeader {
  uint32_t used;          // slots, slot 0 included
  uint32_t allocations;   // ever made; it wraps
  uint32_t current_slab;  // where slots are taken until it is full; 0 is none, but in group 0
  uint32_t search_from;   // every slab below this one is full, or is the current one
  uint32_t slab_limit;    // no slab from this one on has ever been used
  std::array<uint32_t, 11> spare;
};
static_assert(sizeof(SlotTableHeader) == kLineBytes);

struct FlashHeader {
  uint64_t free_pages;      // 0 with allocation groups, which have a line each for it
  uint64_t credited_pages;  // the sum of every inode's flash_credit
  // While this is 1, the frozen bitmap may have more than the label's snapshots use.
  uint64_t refreeze_due;
  std::array<uint64_t, 5> spare;
};
static_assert(sizeof(FlashHeader) == kLineBytes);

// Whose a partition is. It lets a walk over the page table find the files that have memory.
struct PartitionOwner {
  enum class Holds { kData, kMetadata };

  static constexpr PartitionOwner OfData(InodeNumber inode) { return {inode, Holds::kData}; }
  static constexpr PartitionOwner OfMetadata(InodeNumber inode) {
    return {inode, Holds::kMetadata};
  }
  bool operator==(const PartitionOwner&) const = default;

  InodeNumber inode = InodeNumber::kNone;  // kNone if it is not known
  Holds holds = Holds::kMetadata;
};

// A divided piece of the virtual space. The outer root spans level 11. Roots have fixed places,
// and other nodes are records.
struct PartitionNode {
  static constexpr uint32_t kFree = 0;
  static constexpr uint32_t kTaken = UINT32_MAX;  // by no known owner, as always in version 1
  static constexpr int kRootLevel = 11;

  static constexpr bool IsTaken(uint32_t child) { return child >> 31 != 0; }
  static constexpr uint32_t TakenBy(PartitionOwner owner) {
    if (owner.inode == InodeNumber::kNone) return kTaken;
    return (owner.holds == PartitionOwner::Holds::kData ? 2U : 3U) << 30 | Raw(owner.inode);
  }
  static constexpr PartitionOwner OwnerOf(uint32_t child) {
    if (child == kTaken) return {};
    const InodeNumber inode{child & ((1U << 30) - 1)};
    return child >> 30 == 2 ? PartitionOwner::OfData(inode) : PartitionOwner::OfMetadata(inode);
  }

  std::array<uint32_t, 8> child;  // kFree, a taken one, or the record that divides it
  std::array<uint8_t, 8> room;    // of a divided child: one more than its highest free level, or 0
  std::array<uint64_t, 3> spare;
};
static_assert(sizeof(PartitionNode) == kLineBytes);

// Bytes of file data since mkfs.
struct WrittenBytes {
  uint64_t byte_path;
  uint64_t block_path;
  uint64_t written_back;
  std::array<uint64_t, 5> spare;
};
static_assert(sizeof(WrittenBytes) == kLineBytes);

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_ALLOCATORS_H_
