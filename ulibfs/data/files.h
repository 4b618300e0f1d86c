#ifndef ULIBFS_DATA_FILES_H_
#define ULIBFS_DATA_FILES_H_

#include <cstddef>
#include <cstdint>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/data/file/file.h"
#include "ulibfs/data/file/inode_locks.h"
#include "ulibfs/data/file/range_locks.h"

namespace mssdfs {

// Where this process's last append under an inode lock ended. The next can then start its copy
// without two walks of the page table, and while the inode, which the last flush put out of the
// cache, is still on its way back. It holds until anything else takes the lock, or the seals begin
// a new epoch.
struct AppendCursor {
  // A turn is the sum of the lock's acquisitions and the seals' epoch.
  alignas(kLineBytes) uint64_t turn = 0;
  uint64_t next_turn = 0;
  InodeNumber number = InodeNumber::kNone;
  InodeHandle inode;
  uint64_t end = 0;            // of the data, and of the file
  std::byte* place = nullptr;  // of the byte at `end`
  uint64_t room = 0;           // from there; 0 if the cursor does not hold
};

// Adds up what the holders of these locks have written. It takes no lock.
WrittenBytes CountWritten(const InodeLocks::Shared& locks, const RangeLocks& ranges);

// The way in to file data: it takes inode locks, and repairs what a dead holder left. Its calls
// require that no inode lock, and no later one, is held.
class Files {
 public:
  using Parts = File::Context;

  static constexpr uint64_t kCursorBytes = kInodeLocks * sizeof(AppendCursor);

  // `zeros` holds kCursorBytes, unless nothing will be written.
  Files(const Parts& parts, InodeLocks locks, RangeLocks& ranges, Mapping zeros)
      : context_(parts), locks_(locks), ranges_(ranges), cursors_(std::move(zeros)) {}

  const Router& router() const { return context_.router; }
  FlashIo& flash_io() { return context_.flash_io; }
  bool strict() const { return context_.storage.strict(); }
  ExtentMap ExtentsOf(const InodeHot& hot) const { return {context_.storage, hot}; }

  // Runs work(file) under the lock of an inode that the caller has open.
  template <typename Work>
  auto WithFile(InodeNumber inode, const Work& work) -> decltype(work(File())) {
    const Guard guard(*this, LockOf(inode));
    TRY(guard.status);
    guard.lock.inodes[0] = inode;
    return work(TRY(Load(inode, guard.lock)));
  }

  // WithFile for a write in place, which lets others go on overwriting other ranges. It runs
  // work(file, ranges, cursor), which must take `ranges` to overwrite unless that is null. The work
  // may only append and overwrite, and only if the file is not mapped, because this call alone
  // leaves a logged overwrite's record in place.
  template <typename Work>
  Result<bool> WithFileInPlace(InodeNumber inode, const Work& work) {
    InodeLock& lock = LockOf(inode);
    const bool contended = lock.mutex.Busy();
    const Guard guard(*this, lock, RangeWriters::kAdmit);
    TRY(guard.status);
    lock.inodes[0] = inode;
    if (contended) [[unlikely]] {
      BeginSharing(lock);
    }
    RangeLocks* const ranges = Shared(inode) ? &ranges_ : nullptr;
    AppendCursor& cursor = reinterpret_cast<AppendCursor*>(cursors_.data())[locks_.IndexOf(inode)];
    cursor.turn = lock.acquisitions + context_.storage.memory().seal_epoch();
    if (cursor.next_turn == cursor.turn && cursor.number == inode)
      return work(InPlace(inode, cursor.inode, lock), ranges, cursor);
    cursor.room = 0;
    return work(InPlace(inode, TRY(FindChecked(inode)), lock), ranges, cursor);
  }

  // Acts as if writers had met on the inode's lock.
  void Share(InodeNumber inode) {
    if (const Guard guard(*this, LockOf(inode)); guard.status.ok()) BeginSharing(guard.lock);
  }
  // Whether writers have met on the inode's lock, since the last of its files was closed.
  bool Shared(InodeNumber inode) const {
    return LockOf(inode).sharing.load(std::memory_order_acquire) != InodeLock::Sharing::kNone;
  }

  void ExpectRange(InodeNumber inode, uint64_t offset) { ranges_.Expect(LockOf(inode), offset); }
  // For a Shared inode: runs work(file, tally) with only these bytes locked, while nothing of the
  // file moves. Returns false without that if somebody has the whole file, or its inode is evicted.
  template <typename Work>
  Result<bool> WithRange(InodeNumber inode, Interval bytes, const Work& work) {
    InodeLock& lock = LockOf(inode);
    const RangeLocks::Guard guard(ranges_, lock, bytes);
    if (lock.sharing != InodeLock::Sharing::kRanges) return false;
    const Result<InodeHandle> handle = context_.storage.PinIfResident(inode);
    if (!handle.ok()) return false;
    TRY(CheckHot(handle->hot()));
    return work(InPlace(inode, *handle, lock), guard.byte_path());
  }

  // A checked copy of the hot line. It takes no lock, so the copy may be out of date at once.
  Result<InodeHot> PeekHot(InodeNumber inode) const {
    const InodeHot hot = TRY(context_.storage.inodes().Peek<InodeHot>(inode));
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
  // stores nothing shared, unless a writer keeps getting in the way. It does not wait for one who
  // has stopped.
  template <typename Read>
  auto Reading(InodeNumber inode, const Read& read) -> decltype(read(InodeHot())) {
    using Outcome = decltype(read(InodeHot()));
    const auto peek_and_read = [&]() -> Outcome { return read(TRY(PeekHot(inode))); };
    const Sequence& sequence = LockOf(inode).sequence;
    if (const uint64_t begun = sequence.BeginRead(); !Sequence::Changing(begun)) [[likely]] {
      const Outcome outcome = peek_and_read();
      if (sequence.Unchanged(begun)) [[likely]] {
        return outcome;
      }
    }
    Outcome outcome = kStartOver;
    TRY(ReadPastWriters(inode, [&] { outcome = peek_and_read(); }));
    return outcome;
  }

  // FlashIo::Read for the usual case: one extent of a file with nothing on flash. It returns false,
  // having done nothing, for any other, and for one whose seals it has yet to check.
  Result<bool> ReadOneExtent(const InodeHot& hot, Interval bytes, std::byte* to) const {
    if (hot.flash_pages != 0 || bytes.empty() ||
        bytes.end > std::min(hot.data_end, hot.partition.bytes()))
      return false;
    const MemoryZone& memory = context_.storage.memory();
    const auto extent = TRY(memory.Translate(hot.partition.start() + bytes.begin));
    if (extent.data == nullptr || extent.bytes < bytes.size() ||
        !memory.IsChecked(extent.data, bytes.size()))
      return false;
    return memory.TryRead(to, extent.data, bytes.size());
  }

  // What write-back must leave in memory. See OpenInodes and Region.
  uint64_t PinnedEnd(InodeNumber inode) const { return context_.open.PinnedEnd(inode); }
  const Regions& regions() const { return *context_.regions; }

  // If the inode is unsettled: trims it, or deletes it if it has no name and is not open.
  Status Settle(InodeNumber inode);
  // With kSkip it passes over the files whose locks stay busy, and then ends with kLockBusy.
  // It always does so for those that find no room, and ends with ENOSPC.
  enum class IfBusy { kWait, kSkip };
  Status SettleAll(IfBusy if_busy);
  // SettleAll after a crash. Requires that no other process has the volume.
  Status Recover();
  // Returns once whoever has the inode's lock or one of its ranges now has let go. It ends the
  // AppendCursors under that lock too.
  Status AwaitWriters(InodeNumber inode) { return Guard(*this, LockOf(inode)).status; }
  // The same for every inode, but it may leave the cursors.
  Status AwaitAllWriters();
  size_t LockIndexOf(InodeNumber inode) const { return locks_.IndexOf(inode); }
  // Runs work() with every inode lock, which it takes under the thread's patience. The lock at
  // `first` comes before the others, and is waited for longer. On kLockBusy that is the busy one.
  Status WithAllLocked(size_t& first, FunctionRef<Status()> work);
  // Finishes or undoes whatever dead processes were doing under inode locks.
  Status RepairLocks();

 private:
  enum class RangeWriters { kExclude, kAdmit };
  enum class LastWriter { kFinished, kCrashed };

  // It holds the lock only if `status` is good.
  struct Guard {
    Guard(Files& files, InodeLock& inode_lock, RangeWriters others = RangeWriters::kExclude)
        : lock(inode_lock), status(lock.mutex.Lock([&] { return files.Repair(inode_lock); })) {
      if (!status.ok()) return;
      files.locks_.NoteAcquired(lock);
      if (others == RangeWriters::kExclude) status = files.ExcludeRangeWriters(lock);
      if (!status.ok()) Unlock();
    }
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard() {
      if (status.ok()) Unlock();
    }
    void Unlock() const {
      if (lock.sharing == InodeLock::Sharing::kExcluded) {
        lock.sharing.store(InodeLock::Sharing::kRanges, std::memory_order_release);
      }
      lock.mutex.Unlock();
    }

    InodeLock& lock;
    Status status;
  };

  InodeLock& LockOf(InodeNumber inode) const { return locks_.Of(inode); }
  static void BeginSharing(InodeLock& lock);
  Status ExcludeRangeWriters(InodeLock& lock) {
    if (lock.sharing == InodeLock::Sharing::kNone) return {};
    lock.sharing = InodeLock::Sharing::kExcluded;
    return ranges_.Drain(lock);
  }
  Result<InodeHandle> FindChecked(InodeNumber inode) const {
    const InodeHandle handle = TRY(context_.storage.PinInode(inode));
    TRY(CheckHot(handle.hot()));
    return handle;
  }
  // Whoever gets this File may change anything, so no record of an overwrite is left to replay.
  Result<File> Load(InodeNumber inode, InodeLock& lock) {
    TRY(context_.storage.RetireOverwrite(inode));
    return File(context_, inode, TRY(FindChecked(inode)), lock, OverwriteLog::Retirement::kAtOnce);
  }
  File InPlace(InodeNumber inode, InodeHandle handle, InodeLock& lock) {
    return {context_, inode, handle, lock, OverwriteLog::Retirement::kLater};
  }
  // Runs read() until no change overlaps it.
  Status ReadPastWriters(InodeNumber inode, FunctionRef<void()> read);
  Status Repair(InodeLock& lock);
  Status SettleAfterCrash(InodeNumber inode, InodeLock& lock);
  Status SettleLocked(InodeNumber inode, InodeLock& lock, LastWriter writer);

  File::Context context_;
  const InodeLocks locks_;
  RangeLocks& ranges_;
  const Mapping cursors_;  // an AppendCursor under each inode lock
};

}  // namespace mssdfs

#endif  // ULIBFS_DATA_FILES_H_
