#ifndef ULIBFS_DATA_FILES_H_
#define ULIBFS_DATA_FILES_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/data/file.h"
#include "ulibfs/data/reader.h"

namespace mssdfs {

// Tells which inodes some process has open.
class OpenInodes {
 public:
  virtual ~OpenInodes() = default;
  virtual bool IsOpen(const Transaction& locked, InodeNumber inode) = 0;
};

// The way in to file data: it takes inode locks, and repairs what a dead holder left.
class Files {
 public:
  Files(Storage& storage, uint32_t split, InodeLocks& locks, OpenInodes& open)
      : context_{storage, split}, locks_(locks), open_(open) {}

  DataContext& context() { return context_; }

  // Runs work(file) under the lock of an inode that the caller has open.
  template <typename Work>
  auto WithFile(InodeNumber inode, const Work& work) -> decltype(work(File())) {
    const Guard guard(*this, LockOf(inode));
    TRY(guard.status);
    guard.lock.inodes[0] = inode;
    return work(TRY(Load(inode, guard.lock)));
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
        [&]() -> decltype(read(InodeHot())) {
          const InodeHot hot = Snapshot(TRY(context_.storage.LocateInode(inode))->hot);
          TRY(CheckHot(hot));
          return read(hot);
        },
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
  struct Guard {
    Guard(Files& files, InodeLock& inode_lock) : lock(inode_lock) {
      if (lock.mutex.Lock()) [[unlikely]] {
        status = files.Repair(lock);
      }
    }
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() { lock.mutex.Unlock(); }

    InodeLock& lock;
    Status status;
  };

  InodeLock& LockOf(InodeNumber inode) const { return locks_[Raw(inode) % locks_.size()]; }
  Result<File> Load(InodeNumber inode, InodeLock& lock) {
    Inode* media = TRY(context_.storage.LocateInode(inode));
    TRY(CheckHot(Snapshot(media->hot)));
    return File(context_, inode, media, lock);
  }
  Status Repair(InodeLock& lock);
  Status SettleLocked(InodeNumber inode, InodeLock& lock, bool after_crash);

  DataContext context_;
  InodeLocks& locks_;
  OpenInodes& open_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILES_H_
