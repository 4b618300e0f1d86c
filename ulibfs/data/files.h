#ifndef ULIBFS_DATA_FILES_H_
#define ULIBFS_DATA_FILES_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/data/file/file.h"
#include "ulibfs/data/file/range_locks.h"
#include "ulibfs/data/file/tail.h"
#include "ulibfs/data/read/reader.h"

namespace mssdfs {

// The way in to file data: it takes inode locks, and repairs what a dead holder left.
class Files {
 public:
  Files(const DataContext& context, InodeLocks& locks, AllRangeLocks& ranges)
      : context_(context), locks_(locks), ranges_(ranges) {}

  DataContext& context() { return context_; }

  // Runs work(file) under the lock of an inode that the caller has open.
  template <typename Work>
  auto WithFile(InodeNumber inode, const Work& work) -> decltype(work(File())) {
    const Guard guard(*this, LockOf(inode));
    TRY(guard.status);
    guard.lock.inodes[0] = inode;
    return work(TRY(Load(inode, guard.lock)));
  }

  // WithFile for a write in place, which lets others go on overwriting other ranges. `work` is also
  // given the RangeLocks that it must take to overwrite, or null, and a Tail that is true or has no
  // room. It may only append and overwrite, and only if the file is not mapped: this alone leaves a
  // logged overwrite's record in place.
  template <typename Work>
  Result<bool> WithFileInPlace(InodeNumber inode, const Work& work) {
    InodeLock& lock = LockOf(inode);
    const bool contended = lock.mutex.Busy();
    const Guard guard(*this, lock, false);
    TRY(guard.status);
    lock.inodes[0] = inode;
    if (contended) [[unlikely]] {
      BeginSharing(lock);
    }
    RangeLocks* const ranges = Shared(inode) ? &RangesOf(lock) : nullptr;
    Tail& tail = tails_[Raw(inode) % tails_.size()];
    if (tail.next_turn == lock.turns && tail.inode == inode)
      return work(InPlace(inode, tail.media, lock), ranges, tail);
    tail.room = 0;
    return work(InPlace(inode, TRY(LocateChecked(inode)), lock), ranges, tail);
  }

  // As if writers had met on the inode's lock.
  void Share(InodeNumber inode) {
    if (const Guard guard(*this, LockOf(inode)); guard.status.ok()) BeginSharing(guard.lock);
  }
  // Whether writers have met on the inode's lock, since the last of its files was closed.
  bool Shared(InodeNumber inode) const {
    return LockOf(inode).sharing.load(std::memory_order_acquire) != InodeLock::Sharing::kNone;
  }

  void ExpectRange(InodeNumber inode, uint64_t offset) { RangesOf(LockOf(inode)).Expect(offset); }
  // For a Shared inode: runs work(file, tally) with only these bytes locked, while nothing of the
  // file moves. Returns false without that if somebody has the whole file.
  template <typename Work>
  Result<bool> WithRange(InodeNumber inode, Interval bytes, const Work& work) {
    InodeLock& lock = LockOf(inode);
    const RangeLocks::Guard guard(RangesOf(lock), bytes);
    if (lock.sharing != InodeLock::Sharing::kRanges) return false;
    return work(InPlace(inode, TRY(LocateChecked(inode)), lock), guard.byte_path());
  }

  // A checked copy of the hot line, which may be out of date at once.
  Result<InodeHot> Glimpse(InodeNumber inode) const {
    const InodeHot hot = Snapshot(TRY(context_.storage.LocateInode(inode))->hot);
    TRY(CheckHot(hot));
    return hot;
  }

  template <typename Work>
  Status WithTwoFiles(InodeNumber a, InodeNumber b, const Work& work) {
    const bool a_first = &LockOf(a) <= &LockOf(b);
    return WithFile(a_first ? a : b, [&](const File& first) -> Status {
      const InodeNumber other = a_first ? b : a;
      const auto both = [&](const File& second) {
        return a_first ? work(first, second) : work(second, first);
      };
      if (&LockOf(other) != &first.lock()) return WithFile(other, both);
      first.lock().inodes[1] = other;
      return both(TRY(Load(other, first.lock())));
    });
  }

  // Returns read(hot line) from a moment when none of the file's bytes moved. It takes no lock and
  // stores nothing shared, unless a writer keeps getting in the way.
  template <typename Read>
  auto Reading(InodeNumber inode, const Read& read) -> decltype(read(InodeHot())) {
    return LockOf(inode).sequence.ReadOptimistically(
        [&]() -> decltype(read(InodeHot())) { return read(TRY(Glimpse(inode))); },
        [&] { return WithFile(inode, [&](const File& file) { return read(file.hot()); }); });
  }

  // If the inode is unsettled: trims it, or deletes it if it has no name and is not open.
  Status Settle(InodeNumber inode);
  // Settles every unsettled inode. `after_crash` says that no other process has the volume.
  Status SettleAll(bool after_crash);
  // Finishes or undoes whatever dead processes were doing under inode locks.
  Status RepairLocks();

  WrittenBytes CountWritten() const;

 private:
  // It holds the lock only if `status` is good.
  struct Guard {
    Guard(Files& files, InodeLock& inode_lock, bool exclusive = true)
        : lock(inode_lock), status(lock.mutex.Lock([&] { return files.Repair(inode_lock); })) {
      if (!status.ok()) return;
      lock.turns++;
      if (exclusive) files.ExcludeRangeWriters(lock);
    }
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() {
      if (!status.ok()) return;
      if (lock.sharing == InodeLock::Sharing::kExcluded) {
        lock.sharing.store(InodeLock::Sharing::kRanges, std::memory_order_release);
      }
      lock.mutex.Unlock();
    }

    InodeLock& lock;
    const Status status;
  };

  InodeLock& LockOf(InodeNumber inode) const { return locks_[Raw(inode) % locks_.size()]; }
  RangeLocks& RangesOf(const InodeLock& lock) const { return ranges_[&lock - locks_.data()]; }
  void BeginSharing(InodeLock& lock);
  void ExcludeRangeWriters(InodeLock& lock) {
    if (lock.sharing == InodeLock::Sharing::kNone) return;
    lock.sharing = InodeLock::Sharing::kExcluded;
    RangesOf(lock).Drain();
  }
  Result<Inode*> LocateChecked(InodeNumber inode) const {
    Inode* media = TRY(context_.storage.LocateInode(inode));
    TRY(CheckHot(Snapshot(media->hot)));
    return media;
  }
  // Whoever gets this File may change anything, so no record of an overwrite is left to replay.
  Result<File> Load(InodeNumber inode, InodeLock& lock) {
    TRY(context_.storage.RetireOverwrite(inode));
    return File(context_, inode, TRY(LocateChecked(inode)), lock);
  }
  File InPlace(InodeNumber inode, Inode* media, InodeLock& lock) {
    File file(context_, inode, media, lock);
    file.retirement_ = OverwriteLog::Retirement::kLater;
    return file;
  }
  Status Repair(InodeLock& lock);
  Status SettleLocked(InodeNumber inode, InodeLock& lock, bool after_crash);

  DataContext context_;
  InodeLocks& locks_;
  AllRangeLocks& ranges_;
  std::array<Tail, kInodeLocks> tails_;  // each under its inode lock
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILES_H_
