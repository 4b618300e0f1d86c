#include "ulibfs/data/files.h"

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
  const uint64_t viewed = file.PinnedEnd(TRY(file.Begin()));
  return viewed == 0 ? ShrinkPartition(file, needed) : Status();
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
    const Transaction locked = TRY(storage.journal().Begin());
    if (!TRY(storage.inodes().IsUnsettled(locked, inode))) return {};
    cold = TRY(storage.inodes().Load(inode)).cold;
    dead = cold.links == 0 && !context_.open.IsOpen(locked, inode);
  }
  // A staging inode goes by its owner's lock, and is in use unless that lock's holder died.
  const bool staging = (cold.flags & InodeCold::kStaging) != 0;
  if (staging ? !after_crash || &LockOf(cold.parent) != &lock : &LockOf(inode) != &lock) return {};

  const File file = TRY(Load(inode, lock));
  if (dead) return Destroy(file);
  if (S_ISREG(cold.mode)) {
    TRY(after_crash ? TrimAfterCrash(file) : Trim(file));
    Ignore(ReturnRoomToGrow(file));
  }
  Transaction transaction = TRY(storage.journal().Begin());
  // An inode with no name stays marked until it is deleted. It may have lost its name just now.
  // So does one whose mappings may keep pages past its end.
  if (file.cold().links != 0 && DirectEnd(file) == 0)
    TRY(storage.inodes().MarkSettled(transaction, inode));
  return transaction.Commit();
}

Status Files::Settle(InodeNumber inode) {
  const Guard guard(*this, LockOf(inode));
  TRY(guard.status);
  guard.lock.inodes[0] = inode;
  return SettleLocked(inode, guard.lock, LastWriter::kFinished);
}

Status Files::SettleAll() {
  return context_.storage.inodes().ForEachUnsettled(
      [this](InodeNumber inode) { return Settle(inode); });
}

Status Files::Recover() {
  return context_.storage.inodes().ForEachUnsettled([this](InodeNumber inode) -> Status {
    const InodeCold cold = TRY(context_.storage.inodes().Load(inode)).cold;
    const Guard guard(*this, LockOf((cold.flags & InodeCold::kStaging) != 0 ? cold.parent : inode));
    TRY(guard.status);
    PersistHotLine(context_.storage, inode);
    return SettleLocked(inode, guard.lock, LastWriter::kCrashed);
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
  lock.acquisitions++;
  ExcludeRangeWriters(lock);
  lock.sequence.BeginChange();
  const Status status = [&]() -> Status {
    // Whatever other lock the dead process held, taking it repairs what it guards.
    TRY(storage.memory().Recover());
    TRY(storage.journal().Begin());
    for (const InodeNumber inode : lock.inodes) {
      if (inode == InodeNumber::kNone) continue;
      // Readers must not see a logged overwrite half done, though a settled file is never loaded.
      TRY(storage.overwrites().Retire(inode));
      PersistHotLine(storage, inode);
      TRY(SettleLocked(inode, lock, LastWriter::kCrashed));
      if (lock.first_region != 0 && context_.regions->Has(inode, kWholeFile))
        TRY(EndMappedChange(TRY(Load(inode, lock)), kWholeFile, Effect::kReplaces));
    }
    return {};
  }();
  // The repair's own commits have ended the change.
  status.ok() ? lock.sequence.EndChange() : lock.sequence.BeginChange();
  return status;
}

Status Files::RepairLocks() {
  for (InodeLock& lock : locks_) TRY(Guard(*this, lock).status);
  return {};
}

WrittenBytes Files::CountWritten() const {
  WrittenBytes written{};
  written.byte_path = ranges_.byte_path();
  for (const InodeLock& lock : locks_) {
    written.byte_path += lock.byte_path.count();
    written.block_path += lock.block_path.count();
    written.written_back += lock.written_back.count();
  }
  return written;
}

}  // namespace mssdfs
