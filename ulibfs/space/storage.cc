#include "ulibfs/space/storage.h"

#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {

void Storage::Shared::Initialize() {
  memory.Initialize();
  journal.lock.Initialize();
  for (OverwriteLog::Lane& lane : lanes) lane.lock.Initialize();
}

Storage::Storage(Device& device, const Superblock& superblock, Shared& shared)
    : superblock_(superblock),
      memory_(*device.memory),
      block_(*device.block),
      reserve_(memory_, superblock.mode),
      journal_(memory_, reserve_, shared.journal),
      overwrites_(memory_, shared.lanes),
      inodes_(memory_, Layout(superblock)),
      records_(kRecordHeaderAddress, Layout(superblock).record_bitmap, kRecordTableAddress,
               inodes_.capacity()),
      partitions_(records_),
      flash_(memory_, Layout(superblock), superblock.mode, shared.flash) {
  memory_.Share(&shared.memory);
}

Status Storage::Format() {
  for (const VirtualRange range : Layout(superblock_).fixed_ranges())
    TRY(memory_.Reserve({range, /*zero=*/true}));
  Transaction transaction = TRY(journal_.Begin());
  TRY(inodes_.Format(transaction));
  TRY(records_.Format(transaction));
  TRY(partitions_.Format(transaction));
  TRY(flash_.Format(transaction));
  return transaction.Commit();
}

Status Storage::Recover() {
  TRY(memory_.Recover());
  TRY(journal_.Recover());
  TRY(overwrites_.Recover());
  // The lanes' records are gone for good before their bytes change in another way.
  memory_.persistence().Fence(Site::kLaneRewriteFence);
  return {};
}

Status Storage::CheckMemoryReserve(const Transaction& transaction) const {
  const uint64_t reserve = reserve_.BytesFor(TRY(FlashAllocator::CreditedPages(transaction)));
  return memory_.free_bytes() < Journal::kLastBytes + reserve ? kMetadataFull : Status();
}

Status Storage::DestroyInode(Transaction& transaction, InodeNumber number) {
  // This is the one change to a file that needs no lock on it.
  TRY(RetireOverwrite(number));
  auto hot = TRY(StagedHot(transaction, number));
  TRY(DropPartition(transaction, hot.partition));
  TRY(DropPartition(transaction, hot.map));
  InodeCold* cold = TRY(EditCold(transaction, number));
  if (S_ISLNK(cold->mode) && hot.first_block.word != 0) {
    TRY(records_.Free(transaction, static_cast<uint32_t>(hot.first_block.word)));
  }
  const std::vector<StoredXattr> xattrs = TRY(LoadXattrs(*this, cold->xattrs));
  for (const StoredXattr& xattr : xattrs) TRY(FreeXattr(*this, transaction, xattr));
  TRY(flash_.SetCredit(transaction, number, 0));
  return inodes_.Free(transaction, number);
}

Status Storage::DropPartition(Transaction& transaction, Partition& partition) const {
  TRY(partitions_.Free(transaction, partition));
  transaction.Release(partition.range());
  partition = {};
  return {};
}

Status Storage::MovePartition(Transaction& transaction, Partition& partition, int level) const {
  const Partition moved = TRY(partitions_.Allocate(transaction, level));
  if (!moved.valid()) return Damaged("the partition tree is damaged");
  if (partition.exists()) {
    TRY(partitions_.Free(transaction, partition));
    transaction.Pswap({partition.start(), std::min(partition.bytes(), moved.bytes())},
                      moved.start());
  }
  partition = moved;
  return {};
}

}  // namespace mssdfs
