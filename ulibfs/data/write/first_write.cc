#include "ulibfs/data/write/first_write.h"

#include "ulibfs/data/write/fault_in.h"

namespace mssdfs {

Result<bool> WriteFirstBytes(const File& file, Interval bytes, const std::byte* data, Route route) {
  const InodeHot hot = file.hot();
  const uint64_t room = AlignUp(bytes.end, kPageBytes);
  // The copy is made under the allocation group's lock, and so must be short.
  if (bytes.begin != 0 || room > kBlockBytes || hot.partition.exists() || hot.size() != 0 ||
      hot.flash_pages != 0 || file.cold().reserved_end != 0 || file.maybe_mapped() ||
      !route.Body(bytes).empty() || route.sends_edges ||
      !file.memory().HasFreeBytes(file.watermarks().throttle() + room)) {
    return false;
  }
  FaultIn(data, bytes.end);
  const Status written = file.Transact([&](Transaction& transaction) -> Status {
    TRY(file.MovePartition(transaction, PartitionLevelFor(room)));
    TRY(file.Complete(transaction, {bytes.end}));
    InodeHot* const edited = TRY(EditHot(transaction, file.number()));
    edited->memory_pages = room / kPageBytes;
    TRY(transaction.Claim({edited->partition.start(), room}));
    TRY(file.memory().Write(edited->partition.start(), data, bytes.end, Site::kDataFlush));
    // The bytes are durable before the record that shows them.
    file.memory().persistence().Fence(Site::kDataBeforeCommitFence);
    return file.Commit(transaction);
  });
  // The usual way can fall back on flash, and replaces a page that the device has lost.
  if (written.code() == ENOSPC || IsDamagedData(written.error())) return false;
  TRY(written);
  return true;
}

}  // namespace mssdfs
