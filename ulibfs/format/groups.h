#ifndef ULIBFS_FORMAT_GROUPS_H_
#define ULIBFS_FORMAT_GROUPS_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

#include "ulibfs/format/addresses.h"
#include "ulibfs/format/allocators.h"

namespace mssdfs {

// Allocation groups let threads work apart. Each has its own slabs of inodes and records, its own
// part of the virtual space, and its own logs.
inline constexpr uint32_t kMinGroups = 4;
inline constexpr uint32_t kMaxGroups = 64;

// What mkfs and upgrade choose. It keeps their fixed pages under half a percent of the zone.
constexpr uint32_t GroupsFor(uint64_t memory_zone_bytes) {
  return std::clamp<uint64_t>(std::bit_floor(memory_zone_bytes / (8 * kMiB)), kMinGroups,
                              kMaxGroups);
}

// The last L9 partition is the groups' spaces, each of which is an L7 partition.
inline constexpr int kGroupSpaceLevel = 7;
inline constexpr uint64_t kGroupSpaceBytes = PartitionBytes(kGroupSpaceLevel);
inline constexpr Partition kGroupSpaces =
    Partition::At(VirtualAddress{kVirtualBytes - kMaxFileBytes}, kTopPartitionLevel);
static_assert(kMaxGroups * kGroupSpaceBytes == kGroupSpaces.bytes());

constexpr VirtualAddress GroupSpace(uint64_t group) {
  return kGroupSpaces.start() + group * kGroupSpaceBytes;
}

// The first page of a group's space.
struct GroupHeader {
  SlotTableHeader inodes;
  SlotTableHeader records;
  // Root i divides the space's first partition of level i + 1. Its child 0 is taken, by the root
  // before it or by this page. So the way to a small partition is short, and is never freed.
  std::array<PartitionNode, kGroupSpaceLevel> roots;
};
static_assert(sizeof(GroupHeader) == 9 * kLineBytes);

// Runs of this many slabs, each a page of the bitmap, fall on the groups in turn.
inline constexpr uint64_t kSlabsPerRun = 64;

// `groups` is a power of two.
constexpr uint32_t GroupOfSlot(uint64_t slot, uint32_t groups) {
  return slot / (kSlabsPerRun * kSlotsPerSlab) & (groups - 1);
}

// A section of flash is whole lines of the bitmap.
inline constexpr uint64_t kSectionUnitPages = kLineBytes * 8;

constexpr uint32_t SectionPagesFor(uint64_t block_zone_bytes, uint32_t groups) {
  return AlignUp(DivideUp(block_zone_bytes / kPageBytes, groups), kSectionUnitPages);
}

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_GROUPS_H_
