#include "ulibfs/space/storage.h"

#include "ulibfs/space/xattr_chain.h"

namespace mssdfs {

void Storage::Shared::Initialize() { memory.Initialize(); }

Storage::Storage(Device& device, const Superblock& superblock, Shared& shared,
                 Seals::Checking checking)
    : superblock_(superblock),
      layout_(superblock),
      memory_(*device.memory),
      block_(*device.block),
      seals_(shared.seals),
      checking_(checking),
      reserve_(memory_, layout_, superblock.mode),
      journals_(memory_, layout_, reserve_, shared.locks, pager_),
      overwrites_(memory_, layout_, shared.lanes),
      inodes_(memory_, layout_),
      records_(layout_, SlotTable::Kind::kRecords),
      partitions_(layout_, records_),
      flash_(memory_, layout_, superblock.mode, shared.flash),
      pager_(memory_, block_, journals_, flash_, counters_) {
  memory_.Share(&shared.memory);
  if (layout_.has_groups) memory_.UsePaging(&shared.locks.leaving.releasing(), &pager_);
}

Status Storage::Format() {
  for (const VirtualRange range : layout_.fixed_ranges())
    TRY(memory_.Reserve({range, /*zero=*/true}));
  Transaction transaction(journals_);
  TRY(inodes_.Format(transaction));
  TRY(records_.Format(transaction));
  TRY(partitions_.Format(transaction));
  TRY(flash_.Format(transaction));
  return transaction.Commit();
}

Status Storage::Recover() {
  TRY(memory_.Recover());
  TRY(UseSeals());
  TRY(journals_.Recover());
  if (layout_.has_groups) TRY(pager_.Recover());
  return overwrites_.Recover();
}

void Storage::RememberFixedPages() {
  for (uint32_t group = 0; group < layout_.groups; group++) {
    memory_.RememberFixedPage(journals_.PlaceOf(group).record);
    memory_.RememberFixedPage(
        VirtualAddress{AlignDown(Raw(layout_.InodeHeader(group)), kPageBytes)});
  }
  // Each group's first run of slabs has a page of each bitmap.
  const uint64_t bytes =
      std::min(layout_.slot_bitmap_bytes, std::max(layout_.groups, 8U) * kPageBytes);
  for (uint64_t at = 0; at < bytes; at += kPageBytes) {
    for (const VirtualAddress bitmap :
         {layout_.inode_bitmap, layout_.unsettled_bitmap, layout_.record_bitmap})
      memory_.RememberFixedPage(bitmap + at);
  }
}

Result<InodeHandle> Storage::PageInAndPin(InodeNumber inode) const {
  if (!layout_.has_groups || !inodes_.InRange(inode)) return inodes_.Find(inode);
  TRY(Transact([&](Transaction& transaction) {
    return transaction.PageIn(inodes_.raw_slots().PageOf(Raw(inode)).start);
  }));
  return PinIfResident(inode);
}

Status Storage::ReleaseIdleSlabs() const {
  for (uint32_t group = 1; group < layout_.groups; group++) {
    TRY(Transact([&](Transaction& transaction) -> Status {
      TRY(inodes_.raw_slots().ReleaseIdleSlab(transaction, group));
      TRY(records_.ReleaseIdleSlab(transaction, group));
      return transaction.Commit();
    }));
  }
  return {};
}

Status Storage::CheckMemoryReserve(const Transaction& transaction) const {
  const uint64_t reserve = reserve_.BytesFor(TRY(FlashAllocator::CreditedPages(transaction)));
  return memory_.HasFreeBytes(journals_.last_bytes() + reserve) ? Status() : kMetadataFull;
}

Status Storage::DestroyInode(Transaction& transaction, InodeNumber number) {
  // This is the one change to a file that needs no lock on it.
  TRY(RetireOverwrite(number));
  InodeCold* cold = TRY(EditCold(transaction, number));
  auto hot = TRY(StagedHot(transaction, number));
  TRY(DropPartition(transaction, hot.partition));
  TRY(DropMap(transaction, number, hot.map));
  if (S_ISLNK(cold->mode) && hot.first_block.word != 0) {
    TRY(records_.Free(transaction, static_cast<uint32_t>(hot.first_block.word)));
  }
  const std::vector<StoredXattr> xattrs = TRY(LoadXattrs(*this, cold->xattrs));
  for (const StoredXattr& xattr : xattrs) TRY(FreeXattr(*this, transaction, xattr));
  TRY(flash_.SetCredit(transaction, number, 0));
  return inodes_.Free(transaction, number);
}

Status Storage::DropPartition(Transaction& transaction, Partition& partition) const {
  if (!partition.exists()) return {};
  if (TRY(partitions_.Free(transaction, partition)).holds == PartitionOwner::Holds::kData) {
    transaction.ReleaseData(partition.range());
  } else {
    transaction.Release(partition.range());
  }
  partition = {};
  return {};
}

Status Storage::DropMap(Transaction& transaction, InodeNumber owner, Partition& map) const {
  if (!IsSmallMap(map)) return DropPartition(transaction, map);
  TRY(CheckSmallMap(transaction, owner, map));
  return records_.Free(transaction, Raw(SmallMapOf(std::exchange(map, {}))));
}

Status Storage::CheckSmallMap(const Transaction& transaction, InodeNumber owner, Partition map) {
  const auto word = TRY(transaction.Load<uint64_t>(RecordAddress(SmallMapOf(map))));
  return word == SmallMap::OwnerWord(owner) ? Status() : Damaged("a block map is not its inode's");
}

Status Storage::MovePartition(Transaction& transaction, Partition& partition, int level,
                              PartitionOwner owner) const {
  const Partition moved = TRY(partitions_.Allocate(transaction, level, owner));
  if (!moved.valid()) return Damaged("the partition tree is damaged");
  if (partition.exists()) {
    TRY(partitions_.Free(transaction, partition));
    const VirtualRange kept{partition.start(), std::min(partition.bytes(), moved.bytes())};
    if (owner.holds == PartitionOwner::Holds::kData) {
      transaction.MoveData(kept, moved.start());
    } else {
      transaction.Move(kept, moved.start());
    }
  }
  partition = moved;
  return {};
}

}  // namespace mssdfs
