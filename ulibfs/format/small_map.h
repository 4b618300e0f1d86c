#ifndef ULIBFS_FORMAT_SMALL_MAP_H_
#define ULIBFS_FORMAT_SMALL_MAP_H_

#include <array>
#include <cstdint>

#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"

namespace mssdfs {

// With allocation groups, the block map of a file of up to 1 MiB is this record. InodeHot::map then
// has the record's address, which is no partition.
struct SmallMap {
  static constexpr uint64_t kBlocks = kSlotBytes / sizeof(BlockEntry);
  static constexpr uint64_t OwnerWord(InodeNumber inode) {
    return uint64_t{0x70616d62} << 32 | Raw(inode);
  }

  uint64_t owner;                               // an OwnerWord, by which fsck finds a lost map
  std::array<BlockEntry, kBlocks - 1> entries;  // from block 1 on
};
static_assert(sizeof(SmallMap) == kSlotBytes);

// The record that an InodeHot::map names, or kNone.
constexpr RecordNumber SmallMapOf(Partition map) {
  const uint64_t offset = map.word - Raw(kRecordTableAddress);
  if (offset >= Raw(kJournalAddress) - Raw(kRecordTableAddress) || offset % kSlotBytes != 0)
    return RecordNumber::kNone;
  return RecordNumber{static_cast<uint32_t>(offset / kSlotBytes)};
}
constexpr bool IsSmallMap(Partition map) { return SmallMapOf(map) != RecordNumber::kNone; }
constexpr Partition SmallMapAt(RecordNumber record) { return {Raw(RecordAddress(record))}; }

// A regular file's block map of either kind. Word N of it is block N's entry, from 1 on.
constexpr VirtualRange BlockMapOf(const InodeHot& hot) {
  return IsSmallMap(hot.map) ? VirtualRange{VirtualAddress{hot.map.word}, kSlotBytes}
                             : hot.map.range();
}
constexpr VirtualAddress EntryAddress(const InodeHot& hot, uint64_t block) {
  return BlockMapOf(hot).start + block * sizeof(BlockEntry);
}

}  // namespace mssdfs

#endif  // ULIBFS_FORMAT_SMALL_MAP_H_
