#ifndef ULIBFS_DATA_FILE_FILE_H_
#define ULIBFS_DATA_FILE_FILE_H_

#include <cstdint>

#include "ulibfs/data/file/context.h"
#include "ulibfs/data/file/inode_locks.h"

namespace mssdfs {

// An inode whose lock the caller holds.
class File {
 public:
  File() = default;
  File(DataContext& context, InodeNumber number, Inode* media, InodeLock& lock)
      : context_(&context), number_(number), media_(media), lock_(&lock) {}

  DataContext& context() const { return *context_; }
  Storage& storage() const { return context_->storage; }
  MemoryZone& memory() const { return context_->storage.memory; }
  InodeNumber number() const { return number_; }
  InodeLock& lock() const { return *lock_; }
  Inode* media() const { return media_; }
  // False only if no process has it mapped.
  bool maybe_mapped() const { return lock_->first_region.load(std::memory_order_relaxed) != 0; }
  // As committed. The hot line was checked when the lock was taken.
  InodeHot hot() const { return Snapshot(media_->hot); }
  InodeCold cold() const { return Snapshot(media_->cold); }

  // Runs `change`, which moves bytes or takes them away, so that readers repeat.
  template <typename Change>
  Status Changing(const Change& change) const {
    lock_->sequence.BeginChange();
    const Status status = change();
    lock_->sequence.EndChange();
    return status;
  }
  Status Commit(Transaction& transaction) const {
    return Changing([&] { return transaction.Commit(); });
  }

  // For the holder of the whole file: writers go back to the inode's lock until they meet again.
  void EndSharing() const { lock_->sharing = InodeLock::Sharing::kNone; }

  // Overwrites bytes in memory, all or nothing. See OverwriteLog for what they must be.
  Status OverwriteThroughLog(VirtualAddress target, const std::byte* from, uint64_t bytes) const {
    return Changing(
        [&] { return storage().overwrites.Overwrite(number_, target, from, bytes, retirement_); });
  }

 private:
  friend class Files;

  DataContext* context_ = nullptr;
  InodeNumber number_{};
  Inode* media_ = nullptr;
  InodeLock* lock_ = nullptr;
  OverwriteLog::Retirement retirement_ = OverwriteLog::Retirement::kAtOnce;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILE_FILE_H_
