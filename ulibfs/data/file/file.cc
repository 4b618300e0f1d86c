#include "ulibfs/data/file/file.h"

namespace mssdfs {

Status File::Complete(Transaction& transaction, Completion completion) const {
  InodeHot* edited = TRY(EditHot(transaction, number_));
  edited->data_end = std::max(edited->data_end, completion.data_end);
  edited->min_size = std::max(edited->min_size, completion.min_size);
  edited->modified = edited->changed = FileTimeNow();
  return {};
}

Status File::ReleasePages(Transaction& transaction, Interval bytes) const {
  bytes = bytes.Within({0, hot().partition.bytes()});
  const VirtualRange range{address(bytes.begin), bytes.size()};
  const uint64_t backed = TRY(memory().BackedBytes(range.start, range.bytes));
  if (backed == 0) return {};
  TRY(EditHot(transaction, number_))->memory_pages -= backed / kPageBytes;
  transaction.ReleaseData(range);
  return {};
}

Status File::Unseal(Interval bytes, Interval overwritten) const {
  const ExtentMap map = extents();
  const VirtualAddress start = map.hot().partition.start();
  bytes = bytes.Within({0, map.hot().partition.bytes()});
  uint64_t offset = 0;
  const Status unsealed =
      memory().Unseal(start + bytes.begin, bytes.size(), [&](VirtualAddress page) {
        offset = Raw(page) - Raw(start);
        const Result<bool> shown = map.ShowsMemory(offset / kPageBytes, overwritten);
        return !shown.ok() || *shown;
      });
  return IsDamagedData(unsealed.error()) ? InFile(number_, Status(DamageAt(offset))) : unsealed;
}

Status File::MovePartition(Transaction& transaction, int level) const {
  return storage().MovePartition(transaction, TRY(EditHot(transaction, number_))->partition, level,
                                 PartitionOwner::OfData(number_));
}

Status File::Delete(Transaction& transaction) const {
  TRY(storage().inodes().MarkSettled(transaction, number_));
  return storage().DestroyInode(transaction, number_);
}

Result<File> File::CreateStaging() const {
  Inode inode{};
  inode.cold.mode = S_IFREG;
  inode.cold.flags = InodeCold::kStaging;
  inode.cold.parent = number_;
  File staging = *this;
  TRY(storage().Transact([&](Transaction& transaction) -> Status {
    staging.number_ = TRY(storage().inodes().Create(transaction, inode));
    TRY(staging.MarkUnsettled(transaction));
    lock_->inodes[1] = staging.number_;
    return transaction.Commit();
  }));
  staging.inode_ = TRY(storage().PinInode(staging.number_));
  return staging;
}

}  // namespace mssdfs
