#ifndef ULIBFS_DATA_WRITE_BACK_RESIDENT_PARTITIONS_H_
#define ULIBFS_DATA_WRITE_BACK_RESIDENT_PARTITIONS_H_

#include "ulibfs/space/storage.h"

namespace mssdfs {

struct ResidentPartition : PartitionTree::Taken {
  VirtualAddress end() const { return partition.start() + partition.bytes(); }

  VirtualAddress first_page;  // that has memory, from where the search began
};

// The first partition with memory in these bytes of the virtual space. It does not exist if there
// is none. The cost follows the pages in memory, and not the files. It needs no lock, so the answer
// is a hint. The volume must have groups.
inline Result<ResidentPartition> NextResidentPartition(const Storage& storage, Interval bytes) {
  for (bytes = bytes.Within({kMaxFileBytes, kVirtualBytes}); !bytes.empty();) {
    const VirtualAddress at{bytes.begin};
    const MemoryZone::Extent extent = TRY(storage.memory().Translate(at));
    if (extent.data != nullptr) {
      const Result<PartitionTree::Taken> taken = storage.partitions().Find(storage.memory(), at);
      if (taken.ok() && taken->owner.inode != InodeNumber::kNone)
        return ResidentPartition{*taken, at};
    }
    bytes.begin += extent.data != nullptr ? kPageBytes : extent.bytes;
  }
  return ResidentPartition{};
}

// The memory that file data takes.
inline Result<uint64_t> CountDataBytes(const Storage& storage) {
  if (!storage.layout().has_groups)
    return TRY(storage.inodes().TakeCensus(InodeNumber::kNone)).memory_pages * kPageBytes;
  uint64_t bytes = 0;
  for (Interval rest{0, kVirtualBytes};;) {
    const ResidentPartition found = TRY(NextResidentPartition(storage, rest));
    if (!found.partition.exists()) return bytes;
    if (found.owner.holds == PartitionOwner::Holds::kData)
      bytes += TRY(storage.memory().BackedBytes(found.partition.start(), found.partition.bytes()));
    rest.begin = Raw(found.end());
  }
}

}  // namespace mssdfs

#endif  // ULIBFS_DATA_WRITE_BACK_RESIDENT_PARTITIONS_H_
