#ifndef ULIBFS_FORMAT_LAYOUT_H_
#define ULIBFS_FORMAT_LAYOUT_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "ulibfs/format/addresses.h"
#include "ulibfs/format/allocators.h"
#include "ulibfs/format/groups.h"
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
inline constexpr uint64_t kHeadBytes = 3 * kPageBytes;
// With allocation groups: a line for each, whose first word counts its sections' free pages.
inline constexpr VirtualAddress kFlashCountsAddress{3 * kPageBytes};
// Pages 4 to 15 are spare, and have no memory.
inline constexpr VirtualAddress kLanesAddress{16 * kPageBytes};
inline constexpr VirtualAddress kBitmapsAddress = kLanesAddress + kMinLanes * kLaneBytes;
inline constexpr VirtualAddress kFlashBitmapExtension{32 * kGiB};
// A bit for each flash page that a snapshot has. The flash bitmap is of the live files alone.
inline constexpr VirtualAddress kFrozenBitmapAddress{40 * kGiB};
inline constexpr VirtualAddress kSlotBitmapExtensions{48 * kGiB};
inline constexpr VirtualAddress kEvictionMapAddress{64 * kGiB};
// For each flash page, how many block maps name it beyond the first.
inline constexpr VirtualAddress kShareCountsAddress{96 * kGiB};
inline constexpr VirtualAddress kFlashChecksumsAddress{112 * kGiB};
inline constexpr VirtualAddress kInodeTableAddress{128 * kGiB};
inline constexpr VirtualAddress kRecordTableAddress{256 * kGiB};
inline constexpr VirtualAddress kJournalAddress{384 * kGiB};
// For each allocation group: its claims, its journal, and room for a lane.
inline constexpr VirtualAddress kGroupLogsAddress = kJournalAddress + kMaxJournalBytes;
inline constexpr uint64_t kGroupLogBytes = kPageBytes + kGroupJournalBytes + kLaneBytes;
inline constexpr VirtualAddress kSealTableAddress = kGroupLogsAddress + kMaxGroups * kGroupLogBytes;
// Nothing here has memory. The addresses only name the second copies of the eviction map's pages.
inline constexpr VirtualAddress kSecondCopiesAddress{480 * kGiB};

struct JournalPlace {
  VirtualAddress record;
  uint64_t bytes;  // that always have memory
  VirtualAddress claims;
};

inline constexpr JournalPlace kMainJournal{kJournalAddress, kJournalBytes, kClaimsAddress};

constexpr JournalPlace GroupJournal(uint64_t group) {
  const VirtualAddress claims = kGroupLogsAddress + group * kGroupLogBytes;
  return {claims + kPageBytes, kGroupJournalBytes, claims};
}
constexpr VirtualAddress LaneAddress(uint64_t lane) {
  return lane < kMinLanes ? kLanesAddress + lane * kLaneBytes
                          : GroupJournal(lane).record + kGroupJournalBytes;
}

constexpr VirtualAddress InodeAddress(InodeNumber number) {
  return kInodeTableAddress + Raw(number) * kSlotBytes;
}
constexpr VirtualAddress RecordAddress(RecordNumber number) {
  return kRecordTableAddress + Raw(number) * kSlotBytes;
}

using ShareCount = uint32_t;
inline constexpr uint64_t kShareCountsPerPage = kPageBytes / sizeof(ShareCount);
inline constexpr VirtualRange kShareCounts{kShareCountsAddress, sizeof(ShareCount) << 32};

constexpr VirtualAddress ShareCountAddress(uint64_t page) {
  return kShareCountsAddress + page * sizeof(ShareCount);
}

// The CRC32C of a flash page that holds file data, or 1 if that is 0. A page with 0 has none yet.
using FlashChecksum = uint32_t;
inline constexpr uint64_t kFlashChecksumsPerPage = kPageBytes / sizeof(FlashChecksum);
inline constexpr VirtualRange kFlashChecksums{kFlashChecksumsAddress, sizeof(FlashChecksum) << 32};
constexpr VirtualAddress FlashChecksumAddress(uint64_t page) {
  return kFlashChecksumsAddress + page * sizeof(FlashChecksum);
}

inline constexpr uint64_t kMaxSlots = 128 * kGiB / kSlotBytes;

// A bitmap's first bits are packed among the fixed metadata. The rest are in a sparse array, at the
// offsets that they would have if all were there.
struct BitmapPlace {
  VirtualAddress start;
  uint64_t packed_bits;  // whole pages
  VirtualAddress extension;
};

inline constexpr BitmapPlace kFrozenBits{kFrozenBitmapAddress, 0, kFrozenBitmapAddress};

// The parts that follow from the superblock.
//
// A volume without kFeatureGroups counts as having one group, which has the main journal and the
// first page's headers, and no space of its own.
struct Layout {
  explicit constexpr Layout(const Superblock& superblock)
      : has_groups((superblock.required_features & kFeatureGroups) != 0),
        groups(has_groups ? superblock.groups : 1),
        lanes(superblock.mode == Mode::kStrict ? std::max<uint64_t>(groups, kMinLanes) : kMinLanes),
        slots(has_groups ? kMaxSlots - kSlotsPerSlab : SlotsFor(superblock.memory_zone_bytes)),
        flash_pages(superblock.block_zone_bytes / kPageBytes),
        section_pages(has_groups ? superblock.section_pages : flash_pages),
        slot_bitmap_bytes(BitmapBytes(
            SlotsFor(has_groups ? superblock.packed_memory_bytes : superblock.memory_zone_bytes))),
        inode_bitmap(kBitmapsAddress),
        unsettled_bitmap(inode_bitmap + slot_bitmap_bytes),
        record_bitmap(unsettled_bitmap + slot_bitmap_bytes),
        flash_bitmap(record_bitmap + slot_bitmap_bytes),
        end(flash_bitmap +
            BitmapBytes(has_groups ? superblock.packed_block_bytes / kPageBytes : flash_pages)) {}

  static constexpr uint64_t SlotsFor(uint64_t memory_zone_bytes) {
    return std::min(memory_zone_bytes, 128 * kGiB) / kSlotBytes;
  }
  static constexpr uint64_t BitmapBytes(uint64_t bits) {
    return AlignUp(DivideUp(bits, 8), kPageBytes);
  }

  constexpr BitmapPlace InodeBits() const { return SlotBits(0); }
  constexpr BitmapPlace UnsettledBits() const { return SlotBits(1); }
  constexpr BitmapPlace RecordBits() const { return SlotBits(2); }
  constexpr BitmapPlace FlashBits() const {
    return {flash_bitmap, (Raw(end) - Raw(flash_bitmap)) * 8, kFlashBitmapExtension};
  }
  constexpr BitmapPlace SlotBits(uint64_t index) const {
    return {inode_bitmap + index * slot_bitmap_bytes, slot_bitmap_bytes * 8,
            kSlotBitmapExtensions + index * BitmapBytes(kMaxSlots)};
  }

  constexpr VirtualAddress InodeHeader(uint32_t group) const {
    return has_groups ? GroupSpace(group) + offsetof(GroupHeader, inodes) : kInodeHeaderAddress;
  }
  constexpr VirtualAddress RecordHeader(uint32_t group) const {
    return has_groups ? GroupSpace(group) + offsetof(GroupHeader, records) : kRecordHeaderAddress;
  }
  constexpr VirtualAddress FlashCount(uint32_t group) const {
    return has_groups ? kFlashCountsAddress + group * kLineBytes
                      : kFlashHeaderAddress + offsetof(FlashHeader, free_pages);
  }
  constexpr uint32_t GroupOfFlash(uint64_t page) const { return page / section_pages % groups; }

  // What always has memory because of the groups.
  std::vector<VirtualRange> group_ranges() const {
    if (!has_groups) return {};
    std::vector<VirtualRange> ranges{{kFlashCountsAddress, kPageBytes}};
    for (uint32_t group = 0; group < groups; group++) {
      const bool has_lane = group >= kMinLanes && group < lanes;
      ranges.push_back({GroupJournal(group).claims, kGroupLogBytes - (has_lane ? 0 : kLaneBytes)});
      ranges.push_back({GroupSpace(group), kPageBytes});
    }
    return ranges;
  }
  // All that always has memory, in the order of the addresses.
  std::vector<VirtualRange> fixed_ranges() const {
    std::vector<VirtualRange> ranges = group_ranges();
    ranges.push_back({kSuperblockAddress, kHeadBytes});
    ranges.push_back({kLanesAddress, Raw(end) - Raw(kLanesAddress)});
    ranges.push_back({kJournalAddress, kJournalBytes});
    std::ranges::sort(ranges, {}, &VirtualRange::start);
    return ranges;
  }

  bool has_groups;
  uint32_t groups;
  uint32_t lanes;
  uint64_t slots;  // in each table
  uint64_t flash_pages;
  uint64_t section_pages;
  // The bitmaps' packed parts, which always have memory.
  uint64_t slot_bitmap_bytes;
  VirtualAddress inode_bitmap;
  VirtualAddress unsettled_bitmap;  // inodes that recovery must look at
  VirtualAddress record_bitmap;
  VirtualAddress flash_bitmap;
  VirtualAddress end;
};

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_LAYOUT_H_
