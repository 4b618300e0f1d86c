#include "ulibfs/space/storage.h"

#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {

void Storage::Shared::Initialize() {
  page_table_lock.Initialize();
  journal.lock.Initialize();
  for (OverwriteLog::Lane& lane : lanes) lane.lock.Initialize();
}

Storage::Storage(Device& device, const Superblock& volume_superblock, Shared& shared)
    : superblock(volume_superblock),
      layout(superblock),
      memory(*device.memory),
      block(*device.block),
      reserve(memory, superblock.mode),
      journal(memory, reserve, shared.journal),
      overwrites(memory, shared.lanes),
      inodes(memory, layout),
      records(kRecordHeaderAddress, layout.record_bitmap, kRecordTableAddress, layout.slots),
      partitions(records),
      flash(memory, layout, superblock.mode, shared.flash) {
  memory.ShareLock(&shared.page_table_lock);
}

Status Storage::Format() {
  for (const VirtualRange range : layout.fixed_ranges())
    TRY(memory.Reserve({range, /*zero=*/true}));
  Transaction transaction = TRY(journal.Begin());
  TRY(inodes.Format(transaction));
  TRY(records.Format(transaction));
  TRY(partitions.Format(transaction));
  TRY(flash.Format(transaction));
  return transaction.Commit();
}

Status Storage::Recover() {
  TRY(memory.Recover());
  TRY(journal.Recover());
  TRY(overwrites.Recover());
  // The lanes' records are gone for good before their bytes change in another way.
  memory.persistence().Fence(Site::kLaneRewriteFence);
  return {};
}

Status Storage::DestroyInode(Transaction& transaction, InodeNumber number) {
  // This is the one change to a file that needs no lock on it.
  TRY(RetireOverwrite(number));
  auto hot = TRY(StagedHot(transaction, number));
  TRY(DropPartition(transaction, hot.partition));
  TRY(DropPartition(transaction, hot.map));
  InodeCold* cold = TRY(EditCold(transaction, number));
  if (S_ISLNK(cold->mode) && hot.first_block.word != 0) {
    TRY(records.Free(transaction, static_cast<uint32_t>(hot.first_block.word)));
  }
  const std::vector<StoredXattr> xattrs = TRY(LoadXattrs(*this, cold->xattrs));
  for (const StoredXattr& xattr : xattrs) TRY(FreeXattr(*this, transaction, xattr));
  TRY(flash.SetCredit(transaction, number, 0));
  return inodes.Free(transaction, number);
}

Status Storage::DropPartition(Transaction& transaction, Partition& partition) const {
  TRY(partitions.Free(transaction, partition));
  transaction.Release(partition.range());
  partition = {};
  return {};
}

Status Storage::MovePartition(Transaction& transaction, Partition& partition, int level) const {
  const Partition moved = TRY(partitions.Allocate(transaction, level));
  if (!moved.valid()) return Damaged("the partition tree is damaged");
  if (partition.exists()) {
    TRY(partitions.Free(transaction, partition));
    transaction.Pswap({partition.start(), std::min(partition.bytes(), moved.bytes())},
                      moved.start());
  }
  partition = moved;
  return {};
}

}  // namespace mssdfs
