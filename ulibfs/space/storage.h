#ifndef ULIBFS_SPACE_STORAGE_H_
#define ULIBFS_SPACE_STORAGE_H_

#include <sys/stat.h>

#include "ulibfs/device/device.h"
#include "ulibfs/format/inode.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/journal/journal.h"
#include "ulibfs/journal/overwrite_log.h"
#include "ulibfs/space/flash_allocator.h"
#include "ulibfs/space/partition_tree.h"
#include "ulibfs/space/slot_table.h"

namespace mssdfs {

constexpr VirtualAddress ColdAddress(InodeNumber number) {
  return InodeAddress(number) + offsetof(Inode, cold);
}

inline Result<InodeHot*> EditHot(Transaction& transaction, InodeNumber number) {
  return transaction.Edit<InodeHot>(InodeAddress(number));
}
inline Result<InodeCold*> EditCold(Transaction& transaction, InodeNumber number) {
  return transaction.Edit<InodeCold>(ColdAddress(number));
}

// FIFOs, sockets and devices, of which a volume holds only the inode.
constexpr bool IsSpecial(uint32_t mode) {
  return S_ISFIFO(mode) || S_ISSOCK(mode) || S_ISCHR(mode) || S_ISBLK(mode);
}
constexpr bool HasKnownType(uint32_t mode) {
  return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || IsSpecial(mode);
}

// What makes it safe to compute addresses from a hot line.
inline Status CheckHot(const InodeHot& hot) {
  if (hot.partition.valid() && hot.map.valid() && hot.size() <= kMaxFileBytes) [[likely]] {
    return {};
  }
  return Damaged("an inode has a bad partition or size");
}

// A volume's zones, logs and allocators: all that files and directories are made from.
struct Storage {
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

  Result<Inode*> LocateInode(InodeNumber number) const {
    if (!inodes.InRange(Raw(number))) return Damaged("an inode number is out of range");
    return memory.Locate<Inode>(InodeAddress(number));
  }
  // A checked copy of an inode that should be in use, as committed.
  Result<Inode> LoadInode(InodeNumber number) const {
    const Inode inode = Snapshot(*TRY(LocateInode(number)));
    if (!HasKnownType(inode.cold.mode)) {
      return Damaged("an inode in use is free or of no known type");
    }
    TRY(CheckHot(inode.hot));
    return inode;
  }

  // See OverwriteLog.
  Status RetireOverwrite(InodeNumber number) {
    return superblock.mode == Mode::kStrict ? overwrites.Retire(number) : Status();
  }

  // Stores `inode` in a new slot, with its generation filled in.
  Result<InodeNumber> CreateInode(Transaction& transaction, const Inode& inode) const;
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
  const SlotTable inodes;
  const SlotTable records;
  const PartitionTree partitions;
  FlashAllocator flash;
  // Inodes that may own more than they should: being written, truncated, or open with no name.
  const Bitmap unsettled;
  // Whether the volume stands somewhere in a larger tree, to which paths can lead out.
  bool grafted = false;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_STORAGE_H_
