#include "ulibfs/data/files.h"

#include <deque>
#include <optional>

#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/resize.h"
#include "ulibfs/data/settle.h"
#include "ulibfs/data/update/mapped_change.h"

namespace mssdfs {
namespace {

// On the driver a mapped file gets a partition far too large. Views keep it from moving back.
Status ReturnRoomToGrow(const File& file) {
  const uint64_t needed = std::max(file.hot().data_end, file.cold().reserved_end);
  if (!file.memory().shows_addresses() || !IsOversized(file.hot().partition, needed)) return {};
  return file.PinnedEnd() == 0 ? ShrinkPartition(file, needed) : Status();
}

// Others may act on a size that a dead process stored and did not live to flush.
void PersistHotLine(Storage& storage, InodeNumber inode) {
  if (const Result<InodeHandle> handle = storage.inodes().Find(inode); handle.ok()) {
    handle->FlushHot(storage.memory().persistence(), Site::kRepairFlush);
    storage.memory().persistence().Fence(Site::kRepairFence);
  }
}

}  // namespace

Status Files::SettleLocked(InodeNumber inode, InodeLock& lock, LastWriter writer) {
  const bool after_crash = writer == LastWriter::kCrashed;
  Storage& storage = context_.storage;
  InodeCold cold{};
  bool dead = false;
  {
    Transaction locked(storage.journals());
    TRY(locked.LockInode(inode));
    if (!TRY(storage.inodes().IsUnsettled(inode))) return {};
    cold = TRY(storage.inodes().Load(inode)).cold;
    dead = cold.links == 0 && !TRY(context_.open.IsOpen(locked, inode));
  }
  // A staging inode goes by its owner's lock, and is in use unless that lock's holder died.
  const bool staging = (cold.flags & InodeCold::kStaging) != 0;
  if (staging ? !after_crash || &LockOf(cold.parent) != &lock : &LockOf(inode) != &lock) return {};

  const File file = TRY(Load(inode, lock));
  if (dead) return Destroy(file);
  if (S_ISREG(cold.mode)) {
    TRY(after_crash || lock.recount_owed ? TrimAfterCrash(file) : Trim(file));
    Ignore(ReturnRoomToGrow(file));
  }
  return file.Transact([&](Transaction& transaction) -> Status {
    // An inode with no name stays marked until it is deleted. It may have lost its name just now.
    // So does one whose mappings may keep pages past its end.
    if (file.cold().links != 0 && DirectEnd(file) == 0)
      TRY(storage.inodes().MarkSettled(transaction, inode));
    return transaction.Commit();
  });
}

// Snapshots can leave no room for this, and the volume must still mount so that one can be deleted.
Status Files::SettleAfterCrash(InodeNumber inode, InodeLock& lock) {
  const Status settled = SettleLocked(inode, lock, LastWriter::kCrashed);
  if (settled.code() != ENOSPC || !context_.storage.layout().has_groups) return settled;
  lock.recount_owed = true;
  return {};
}

Status Files::Settle(InodeNumber inode) {
  const Guard guard(*this, LockOf(inode));
  TRY(guard.status);
  guard.lock.inodes[0] = inode;
  return SettleLocked(inode, guard.lock, LastWriter::kFinished);
}

Status Files::SettleAll(IfBusy if_busy) {
  Status skipped;
  // Files that share a busy lock must not each be waited for.
  uint32_t naps = kNapsForOthers;
  TRY(context_.storage.inodes().ForEachUnsettled([&](InodeNumber inode) -> Status {
    std::optional<Patience> brief;
    if (if_busy == IfBusy::kSkip) brief.emplace(naps);
    const Status settled = Settle(inode);
    const bool busy = brief && settled.code() == kLockBusy.code;
    if (!busy && settled.code() != ENOSPC) return settled;
    skipped = settled;
    if (busy) naps /= 2;
    return {};
  }));
  return skipped;
}

Status Files::ReadPastWriters(InodeNumber inode, FunctionRef<void()> read) {
  InodeLock& lock = LockOf(inode);
  Storage& storage = context_.storage;
  for (uint32_t naps = 0;; naps = 1) {
    const uint64_t begun = lock.sequence.BeginRead();
    bool counts = true;
    if (Sequence::Changing(begun)) {
      // The change is one commit or one logged overwrite, unless a dead writer's is being repaired.
      counts = naps != 0 && !lock.mutex.Abandoned() && !lock.being_repaired &&
               storage.overwrites().TryReadPast(
                   inode, read, [&] { return TryReadPastCommit(storage.journals(), inode, read); });
    } else {
      read();
    }
    if (counts && lock.sequence.Unchanged(begun)) return {};

    const Patience brief(naps);
    const Guard guard(*this, lock, RangeWriters::kAdmit);
    if (guard.status.code() == kLockBusy.code) continue;
    TRY(guard.status);
    read();
    return {};
  }
}

Status Files::Recover() {
  return context_.storage.inodes().ForEachUnsettled([this](InodeNumber inode) -> Status {
    const InodeCold cold = TRY(context_.storage.inodes().Load(inode)).cold;
    const Guard guard(*this, LockOf((cold.flags & InodeCold::kStaging) != 0 ? cold.parent : inode));
    TRY(guard.status);
    PersistHotLine(context_.storage, inode);
    return SettleAfterCrash(inode, guard.lock);
  });
}

void Files::BeginSharing(InodeLock& lock) {
  if (lock.sharing == InodeLock::Sharing::kNone) lock.sharing = InodeLock::Sharing::kRanges;
}

// After a failure the sequence counter stays odd and range writers stay excluded, which sends
// readers and those writers to the lock as well.
Status Files::Repair(InodeLock& lock) {
  Storage& storage = context_.storage;
  // The dead holder may not have counted its acquisition, and this one ends every AppendCursor.
  locks_.NoteAcquired(lock);
  lock.being_repaired = true;
  lock.sequence.BeginChange();
  const Status status = [&]() -> Status {
    TRY(ExcludeRangeWriters(lock));
    // Whatever other lock the dead process held, taking it repairs what it guards.
    TRY(storage.memory().RepairAbandoned());
    for (const InodeNumber inode : lock.inodes) {
      if (inode == InodeNumber::kNone) continue;
      TRY(storage.AwaitTransaction(inode));
      // Readers must not see a logged overwrite half done, though a settled file is never loaded.
      TRY(storage.overwrites().Retire(inode));
      PersistHotLine(storage, inode);
      TRY(SettleAfterCrash(inode, lock));
      if (lock.first_region != 0 && context_.regions->Has(inode, kWholeFile))
        TRY(EndMappedChange(TRY(Load(inode, lock)), kWholeFile, Effect::kReplaces));
    }
    return {};
  }();
  // The repair's own commits have ended the change.
  status.ok() ? lock.sequence.EndChange() : lock.sequence.BeginChange();
  lock.being_repaired = !status.ok();
  return status;
}

Status Files::WithAllLocked(size_t& first, FunctionRef<Status()> work) {
  constexpr uint32_t kNapsForFirst = 1000;
  std::deque<Guard> guards;
  const auto lock = [&](size_t index) -> Status {
    const Guard& guard = guards.emplace_back(*this, locks_.all()[index]);
    if (!guard.status.ok()) first = index;
    TRY(guard.status);
    guard.lock.inodes = {};
    return {};
  };
  {
    const Patience longer(kNapsForFirst);
    TRY(lock(first));
  }
  for (size_t index = 0; index < locks_.all().size(); index++) {
    if (index != first) TRY(lock(index));
  }
  return work();
}

Status Files::AwaitAllWriters() {
  Status status;
  locks_.ForEachUsed([&](InodeLock& lock) {
    if (status.ok() && (lock.mutex.Busy() || lock.sharing != InodeLock::Sharing::kNone))
      status = Guard(*this, lock).status;
  });
  return status;
}

Status Files::RepairLocks() {
  Status status;
  locks_.ForEachUsed([&](InodeLock& lock) {
    if (status.ok() && (lock.mutex.Abandoned() || lock.being_repaired))
      status = Guard(*this, lock).status;
  });
  return status;
}

WrittenBytes CountWritten(const InodeLocks::Shared& locks, const RangeLocks& ranges) {
  WrittenBytes written{};
  written.byte_path = ranges.byte_path();
  InodeLocks::ForEachUsed(locks, [&](const InodeLock& lock) {
    written.byte_path += lock.byte_path.count();
    written.block_path += lock.block_path.count();
    written.written_back += lock.written_back.count();
  });
  return written;
}

}  // namespace mssdfs
