#ifndef ULIBFS_JOURNAL_JOURNAL_SET_H_
#define ULIBFS_JOURNAL_JOURNAL_SET_H_

#include <cstdint>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/threads/affinity.h"
#include "ulibfs/journal/journal.h"
#include "ulibfs/journal/memory_reserve.h"
#include "ulibfs/journal/metadata_locks.h"
#include "ulibfs/journal/paging.h"

namespace mssdfs {

// A volume's journals and metadata locks: who uses which, and what follows an owner's death.
// Changes go through a Transaction, and reads through ReadInode.
class JournalSet {
 public:
  // Write-back needs a little memory before it can free any, and so may an overwrite on flash.
  static constexpr uint64_t kLastBytes = 48 * kPageBytes;
  // As much again is for paging in, so that a full volume can still change what it has evicted.
  static constexpr uint64_t kPagingBytes = 48 * kPageBytes;
  // Paging in leaves this much, for evicting.
  static constexpr uint64_t kEvictingBytes = 16 * kPageBytes;

  JournalSet(MemoryZone& memory, const Layout& layout, const MemoryReserve& reserve,
             MetadataLocks& locks, const Paging& paging)
      : memory_(memory),
        reserve_(reserve),
        locks_(locks),
        paging_(layout.has_groups ? &paging : nullptr),
        groups_(layout.groups),
        main_(layout.has_groups ? layout.groups : 0) {}

  MemoryZone& memory() const { return memory_; }
  MetadataLocks& locks() const { return locks_; }
  // It is null on a volume of format 1.
  const Paging* paging() const { return paging_; }
  MetadataLock& LockOf(InodeNumber inode) const {
    return locks_.inodes[IndexInBanks<MetadataLocks::kInodesPerGroup>(inode, groups_)];
  }
  uint32_t groups() const { return groups_; }
  // Journals are numbered by their groups. The main one is the last, or the only one.
  uint32_t main() const { return main_; }
  JournalPlace PlaceOf(uint32_t index) const {
    return index == main_ ? kMainJournal : GroupJournal(index);
  }
  Journal operator[](uint32_t index) const { return {memory_, PlaceOf(index)}; }
  // Its place is the calling thread's allocation group.
  Affinity& affinity() const {
    constinit thread_local Affinity affinity;
    return affinity.In(set_);
  }

  // Returns the free memory that only a transaction with UseLastPages may take. It needs no lock.
  uint64_t KeptBytes() const { return last_bytes() + reserve_.bytes(); }
  uint64_t last_bytes() const { return kLastBytes + (paging_ != nullptr ? kPagingBytes : 0); }
  uint64_t KeptFromPaging() const { return kEvictingBytes + reserve_.bytes(); }

  // Replays every journal. The page table must be recovered, and nobody else may use the volume.
  Status Recover() const;
  // Replays the journals of dead owners.
  Status RepairAbandoned() const;

  // Returns once each journal that is held now has been returned, or replayed. See Patience.
  Status AwaitHolders() const;

  // Runs work() while nobody else commits. See Patience.
  Status WithAllHeld(FunctionRef<Status()> work) const;

  // These first finish or undo what a dead owner left. See RobustMutex for when they give up.
  Status Lock(MetadataLock& lock) const {
    return lock.mutex.Lock([&] { return Repair(lock); });
  }
  Status TryLock(MetadataLock& lock) const {
    return lock.mutex.TryLock([&] { return Repair(lock); });
  }
  // Takes the journal of the thread's group, or else moves the thread to a group whose journal is
  // free. Returns its number.
  Result<uint32_t> TakeJournal() const;
  Status TakeMainJournal() const {
    return locks_.journals[main_].mutex.Lock([&] { return RepairJournal(main_); });
  }
  // For a holder that has left no record and no claim.
  void ReturnJournal(uint32_t index) const;

 private:
  Status Repair(MetadataLock& lock) const;
  Status RepairJournal(uint32_t index) const;
  Result<uint32_t> TakeAnyJournal(uint32_t first) const;
  // Returns the count of holdings that have ended.
  uint64_t EndHolding(uint32_t index) const;

  MemoryZone& memory_;
  const MemoryReserve& reserve_;
  MetadataLocks& locks_;
  const Paging* const paging_;
  const uint32_t groups_;
  const uint32_t main_;
  const uint64_t set_ = Affinity::NewSet();
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_JOURNAL_SET_H_
