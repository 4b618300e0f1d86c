#ifndef ULIBFS_SPACE_STORAGE_H_
#define ULIBFS_SPACE_STORAGE_H_

#include "ulibfs/device/device.h"
#include "ulibfs/journal/journal.h"
#include "ulibfs/journal/overwrite_log.h"
#include "ulibfs/space/flash_allocator.h"
#include "ulibfs/space/inode_store.h"
#include "ulibfs/space/partition_tree.h"

namespace mssdfs {

// Levels of free memory, in bytes, from the lowest up. All lie above the MemoryReserve, as it is at
// one moment.
struct Watermarks {
  // SHIM
  explicit Watermarks(const class Storage& storage);
  Watermarks(uint64_t z, uint64_t r) : zone(z), reserve(r) {}
  // END SHIM

  // Left to metadata alone.
  uint64_t metadata() const { return reserve + AlignUp(zone / 20, kPageBytes); }
  // Whole pages of data stop here. The rest is for partial ones, which cost a read on flash.
  uint64_t whole_pages() const { return metadata() + zone / 200; }
  // Below this a call helps write-back before it goes on, and nothing is reserved ahead.
  uint64_t throttle() const { return reserve + zone / 16; }
  // Write-back starts below the first, and stops at the second.
  uint64_t low() const { return reserve + zone / 10; }
  uint64_t high() const { return reserve + zone / 20 * 3; }
  // Below this fallocate sets flash aside, and not memory.
  uint64_t allocation() const { return reserve + zone / 8; }
  // Above this the zone is not under pressure. Only then may a view pin a file's memory.
  uint64_t roomy() const { return reserve + zone / 5; }

  const uint64_t zone;
  const uint64_t reserve;
};

// A volume's zones, logs and allocators: all that files and directories are made from. A call
// that takes a Transaction runs under the metadata lock, which that holds.
class Storage {
 public:
  struct Shared {
    void Initialize();

    alignas(kLineBytes) RobustMutex page_table_lock;
    Journal::Shared journal;
    OverwriteLog::Shared lanes;
    FlashAllocator::Shared flash;
  };

  Storage(Device& device, const Superblock& volume_superblock, Shared& shared);

  // Gives a zone with an empty page table its fixed metadata and empty allocators.
  Status Format();
  // After a power cut, with no other user.
  Status Recover();

  bool strict() const { return superblock.mode == Mode::kStrict; }
  Watermarks watermarks() const { return {memory.bytes(), reserve.bytes()}; }
  // SHIM
  Result<Inode> LoadInode(InodeNumber number) const { return inodes.Load(number); }
  // END SHIM

  // Requires the inode's lock, or that nobody has it open. See OverwriteLog.
  Status RetireOverwrite(InodeNumber number) {
    return strict() ? overwrites.Retire(number) : Status();
  }

  // Frees an inode that has nothing on flash, and everything that it owns.
  Status DestroyInode(Transaction& transaction, InodeNumber number);

  // Frees a partition with its pages, and forgets it.
  Status DropPartition(Transaction& transaction, Partition& partition) const;
  // Moves what a partition holds to a new one of this level, by pswap. Pages beyond the new size
  // must be gone already. `partition` lies in an edited line, and may not exist yet.
  Status MovePartition(Transaction& transaction, Partition& partition, int level) const;

  const Superblock superblock;
  const Layout layout;
  MemoryZone& memory;
  BlockZone& block;
  const MemoryReserve reserve;
  Journal journal;
  OverwriteLog overwrites;
  const InodeStore inodes;
  const SlotTable records;
  const PartitionTree partitions;
  FlashAllocator flash;
  // SHIM
  struct Unsettled : Bitmap {
    Result<uint64_t> Find(const MemoryZone& zone, Interval bits, bool /*set*/) const {
      return Bitmap::Find(zone, bits, Bit::kSet);
    }
  } const unsettled{inodes.raw_unsettled()};
  // END SHIM
  // Whether the volume stands somewhere in a larger tree, to which paths can lead out.
  bool grafted = false;
};

// SHIM
inline Watermarks::Watermarks(const Storage& storage) : Watermarks(storage.watermarks()) {}
// END SHIM

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_STORAGE_H_
