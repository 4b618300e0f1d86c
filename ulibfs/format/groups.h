#ifndef ULIBFS_FORMAT_GROUPS_H_
#define ULIBFS_FORMAT_GROUPS_H_

#include <algorithm>
#include <bit>
#include <cstdint>

#include "ulibfs/format/addresses.h"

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

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_GROUPS_H_
