#ifndef ULIBFS_SPACE_STORAGE_H_
#define ULIBFS_SPACE_STORAGE_H_

#include "ulibfs/base/counters.h"
#include "ulibfs/device/device.h"
#include "ulibfs/journal/inode_reads.h"
#include "ulibfs/journal/overwrite_log.h"
#include "ulibfs/journal/transaction.h"
#include "ulibfs/space/flash_allocator.h"
#include "ulibfs/space/flash_checksums.h"
#include "ulibfs/space/inode_store.h"
#include "ulibfs/space/paging/metadata_pager.h"
#include "ulibfs/space/partition_tree.h"

namespace mssdfs {

// Levels of free memory, in bytes, from the lowest up. All lie above the MemoryReserve, as it is at
// one moment.
struct Watermarks {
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

// One transaction frees at most this much of a block map, so that it needs no space.
inline constexpr uint64_t kMapBytesPerStep = 2 * kMiB;

// Whether a regular file has more than Storage::DestroyInode can free.
inline bool NeedsTrimming(const Inode& inode) {
  return S_ISREG(inode.cold.mode) &&
         (inode.hot.flash_pages != 0 || inode.hot.map.bytes() > kMapBytesPerStep);
}

// A volume's zones, logs and allocators: all that files and directories are made from. A call
// that takes a Transaction takes the locks of what it stages.
class Storage {
 public:
  struct Shared {
    void Initialize();

    MemoryZone::Shared memory;
    Seals::Shared seals;
    MetadataLocks locks;
    OverwriteLog::Shared lanes;
    FlashAllocator::Shared flash;
  };

  Storage(Device& device, const Superblock& superblock, Shared& shared,
          Seals::Checking checking = Seals::Checking::kOn);
  Storage(const Storage&) = delete;
  Storage& operator=(const Storage&) = delete;
  ~Storage() {
    memory_.UsePaging(nullptr, nullptr);
    memory_.StopUsingSeals();
  }

  // Gives a zone with an empty page table its fixed metadata and empty allocators, with no groups.
  Status Format();
  // After a power cut, with no other user.
  Status Recover();
  // Recover, or else the first of these, comes before any change. The second also makes or extends
  // their table, and is for a volume's sole user.
  Status UseSeals() { return layout_.has_groups ? memory_.UseSeals(seals_, checking_) : Status(); }
  Status ProvideSeals() {
    return layout_.has_groups ? memory_.ProvideSeals(seals_, checking_) : Status();
  }
  // Speeds up finding the fixed pages that most transactions change. Not for fsck, which may move
  // them.
  void RememberFixedPages();

  const Superblock& superblock() const { return superblock_; }
  bool strict() const { return superblock_.mode == Mode::kStrict; }
  MemoryZone& memory() const { return memory_; }
  BlockZone& block() const { return block_; }
  const Layout& layout() const { return layout_; }
  const JournalSet& journals() const { return journals_; }
  OverwriteLog& overwrites() { return overwrites_; }
  const InodeStore& inodes() const { return inodes_; }
  const SlotTable& records() const { return records_; }
  const PartitionTree& partitions() const { return partitions_; }
  FlashAllocator& flash() { return flash_; }
  const FlashAllocator& flash() const { return flash_; }

  const FlashChecksums& checksums() const { return checksums_; }
  // They count nothing until a mount attaches them.
  Counters& counters() { return counters_; }
  MetadataPager& pager() { return pager_; }
  const MetadataPager& pager() const { return pager_; }

  // Requires the inode's lock, and no metadata lock. Its page stays in memory until the unlock.
  [[gnu::always_inline]] Result<InodeHandle> PinInode(InodeNumber inode) const {
    const Result<InodeHandle> handle = PinIfResident(inode);
    return handle.ok() ? handle : PageInAndPin(inode);
  }
  // The same, but a range lock will do, and it fails if the page has no memory.
  [[gnu::always_inline]] Result<InodeHandle> PinIfResident(InodeNumber inode) const {
    LeavingPages& leaving = journals_.locks().leaving;
    if (leaving.any() && leaving.Keep({InodeAddress(inode), kSlotBytes}) ==
                             LeavingPages::Found::kGoing) [[unlikely]] {
      return kMetadataMissing;
    }
    return inodes_.Find(inode);
  }

  // See RunTransaction and ReadInode.
  template <typename Work>
  auto Transact(const Work& work) const {
    return RunTransaction(journals_, work);
  }
  template <typename Read>
  [[gnu::always_inline]] auto Reading(InodeNumber inode, const Read& read,
                                      ReadScope scope = ReadScope::kInodeAndContents) const {
    return ReadInode(journals_, inode, read, scope);
  }
  // Returns once the transaction that has the inode's metadata lock now, if any, has ended.
  Status AwaitTransaction(InodeNumber inode) const {
    return Transaction(journals_).LockInode(inode);
  }
  // Frees the memory that groups keep for their next inodes and records.
  Status ReleaseIdleSlabs() const;

  Watermarks watermarks() const { return {memory_.bytes(), reserve_.bytes()}; }
  // Fails unless the memory reserve can grow with the credits that the transaction has raised.
  Status CheckMemoryReserve(const Transaction& transaction) const;

  // Requires the inode's lock, or that nobody has it open. See OverwriteLog.
  Status RetireOverwrite(InodeNumber number) {
    return strict() ? overwrites_.Retire(number) : Status();
  }

  // Frees an inode that needs no trimming, and everything that it owns.
  Status DestroyInode(Transaction& transaction, InodeNumber number);

  // Frees a partition with its pages, and forgets it.
  Status DropPartition(Transaction& transaction, Partition& partition) const;
  // The same for an InodeHot::map, which may be a SmallMap.
  Status DropMap(Transaction& transaction, InodeNumber owner, Partition& map) const;
  // Comes before a change to a SmallMap, lest a damaged inode cost another its record.
  static Status CheckSmallMap(const Transaction& transaction, InodeNumber owner, Partition map);
  // Moves what a partition holds to a new one of this level, by pswap. Pages beyond the new size
  // must be gone already. `partition` lies in an edited line, and may not exist yet.
  Status MovePartition(Transaction& transaction, Partition& partition, int level,
                       PartitionOwner owner) const;

 private:
  Result<InodeHandle> PageInAndPin(InodeNumber inode) const;

  const Superblock superblock_;
  const Layout layout_;
  MemoryZone& memory_;
  BlockZone& block_;
  Seals::Shared& seals_;
  const Seals::Checking checking_;
  const MemoryReserve reserve_;
  const JournalSet journals_;
  OverwriteLog overwrites_;
  const InodeStore inodes_;
  const SlotTable records_;
  const PartitionTree partitions_;
  FlashAllocator flash_;
  const FlashChecksums checksums_{memory_, layout_};
  MetadataPager pager_;
  Counters counters_;
};

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_STORAGE_H_
