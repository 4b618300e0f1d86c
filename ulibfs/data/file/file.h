#ifndef ULIBFS_DATA_FILE_FILE_H_
#define ULIBFS_DATA_FILE_FILE_H_

#include "ulibfs/data/file/inode_locks.h"
#include "ulibfs/data/file/router.h"
#include "ulibfs/data/flash/flash_io.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

class Regions;

// What the table of open files tells the data layer. This base class has nothing open, which suits
// mkfs and fsck.
class OpenInodes {
 public:
  virtual ~OpenInodes() = default;
  // If not, nobody opens it until the transaction has ended.
  virtual Result<bool> IsOpen(Transaction& /*deciding*/, InodeNumber /*inode*/) { return false; }
  // Some process may have pointers to the file's memory below this offset, so that stays. It rises
  // only under the inode's metadata lock.
  virtual uint64_t PinnedEnd(InodeNumber /*inode*/) { return 0; }
  // The file is being changed under that lock, which ends every view of it.
  virtual void EndViews(const Transaction& /*locked*/, InodeNumber /*inode*/) {}
};

// What a file's size becomes, at the least, in the step that completes a call.
struct Completion {
  uint64_t data_end = 0;
  uint64_t min_size = 0;
};

// An inode whose lock the caller holds. Only Files makes one.
class File {
 public:
  File() = default;

  InodeNumber number() const { return number_; }
  InodeLock& lock() const { return *lock_; }
  // As committed. The hot line was checked when the lock was taken.
  InodeHot hot() const { return inode_.hot(); }
  InodeCold cold() const { return inode_.cold(); }
  ExtentMap extents() const { return {storage(), hot()}; }
  VirtualAddress address(uint64_t offset) const { return hot().partition.start() + offset; }
  // False only if no process has it mapped.
  bool maybe_mapped() const { return lock_->first_region.load(std::memory_order_relaxed) != 0; }

  // The parts of the volume that a change to its bytes works with.
  bool strict() const { return storage().strict(); }
  Watermarks watermarks() const { return storage().watermarks(); }
  MemoryZone& memory() const { return storage().memory(); }
  FlashAllocator& flash() const { return storage().flash(); }
  const FlashIo& flash_io() const { return context_->flash_io; }
  const Router& router() const { return context_->router; }
  Regions& regions() const { return *context_->regions; }

  Status Read(Interval bytes, std::byte* to, Caching caching = Caching::kPeek) const {
    return InFile(number_, flash_io().Read(extents(), bytes, to, caching));
  }
  // Read, for bytes that are to get a new checksum. It trusts no earlier check of their seals.
  Status ReadAfresh(Interval bytes, std::byte* to) const {
    // It forgets that those pages were sound, so that the read fails if it needs them.
    for (Interval rest = bytes;
         IsDamagedData(extents().CheckMemory(rest, Verify::kAfresh).error());)
      rest.begin = last_damage.offset + kPageBytes;
    return Read(bytes, to);
  }
  // Comes just before stores to the memory under the bytes. Damage in their pages stops it, unless
  // all that a reader could see of it lies in `overwritten`.
  Status Unseal(Interval bytes, Interval overwritten) const;

  // These changes need no transaction. See InodeHandle.
  const InodeHandle& inode() const { return inode_; }
  [[gnu::always_inline]] Status CommitInPlace(uint64_t data_end = 0) const {
    return inode_.CommitInPlace(memory().persistence(), data_end);
  }
  // Overwrites bytes in memory, all or nothing. See OverwriteLog for what they must be.
  Status OverwriteThroughLog(VirtualAddress target, const std::byte* from, uint64_t bytes) const {
    inode_.UpdateTimes(memory().persistence());
    TRY(Changing([&] {
      return storage().overwrites().Overwrite(number_, target, from, bytes, retirement_);
    }));
    return memory().persistence().Health();
  }

  // RunTransaction, with the inode's metadata lock.
  template <typename Work>
  Status Transact(const Work& work) const {
    return storage().Transact([&](Transaction& transaction) -> Status {
      TRY(transaction.LockInode(number_));
      const Status status = work(transaction);
      // Its record may yet free pages, which the file's next writer must not use before that.
      if (transaction.abandoned()) lock_->mutex.RequireRepair();
      return status;
    });
  }
  // Commits a transaction that moves the file's bytes or takes them away.
  Status Commit(Transaction& transaction) const {
    return Changing([&] { return transaction.Commit(); });
  }
  // Runs such a change, and makes the readers who overlap it repeat.
  template <typename Change>
  Status Changing(const Change& change) const {
    lock_->sequence.BeginChange();
    const Status status = change();
    lock_->sequence.EndChange();
    return status;
  }

  // These stage a change, and leave the commit to the caller.
  ExtentEditor EditExtents(Transaction& transaction) const {
    return {storage(), flash_io().cache(), transaction, number_};
  }
  Status MarkUnsettled(Transaction& transaction) const {
    return storage().inodes().MarkUnsettled(transaction, number_);
  }
  // Raises the size, and sets the times.
  Status Complete(Transaction& transaction, Completion completion = {}) const;
  // Frees the memory in these whole pages.
  Status ReleasePages(Transaction& transaction, Interval bytes) const;
  // Requires that there is no memory beyond the new level's size.
  Status MovePartition(Transaction& transaction, int level) const;
  // These two take a field of the edited hot line.
  Status DropPartition(Transaction& transaction, Partition& partition) const {
    return storage().DropPartition(transaction, partition);
  }
  Status DropMap(Transaction& transaction, Partition& map) const {
    return storage().DropMap(transaction, number_, map);
  }
  // Requires that it needs no trimming.
  Status Delete(Transaction& transaction) const;

  Result<bool> IsUnsettled() const { return storage().inodes().IsUnsettled(number_); }
  Status CheckMemoryReserve(const Transaction& transaction) const {
    return storage().CheckMemoryReserve(transaction);
  }
  // See OpenInodes.
  uint64_t PinnedEnd() const { return context_->open.PinnedEnd(number_); }
  void EndViews(const Transaction& locked) const { context_->open.EndViews(locked, number_); }
  // Makes an empty file with no name, which this one's lock covers too. It runs a transaction.
  Result<File> CreateStaging() const;
  // For the holder of the whole file: writers go back to the inode's lock until they meet again.
  void EndSharing() const { lock_->sharing = InodeLock::Sharing::kNone; }

 private:
  friend class Files;

  // What the files of one mount have in common.
  struct Context {
    Storage& storage;
    Router router;
    FlashIo flash_io;
    OpenInodes& open;
    Regions* regions = nullptr;  // null where nothing can be mapped
  };

  File(const Context& context, InodeNumber number, InodeHandle inode, InodeLock& lock,
       OverwriteLog::Retirement retirement)
      : context_(&context), number_(number), inode_(inode), lock_(&lock), retirement_(retirement) {}
  Storage& storage() const { return context_->storage; }

  const Context* context_ = nullptr;
  InodeNumber number_{};
  InodeHandle inode_;
  InodeLock* lock_ = nullptr;
  OverwriteLog::Retirement retirement_ = OverwriteLog::Retirement::kAtOnce;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_FILE_H_
