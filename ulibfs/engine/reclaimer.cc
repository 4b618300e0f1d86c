#include "ulibfs/engine/reclaimer.h"

#include "ulibfs/data/write_back/resident_partitions.h"
#include "ulibfs/space/storage.h"

namespace mssdfs {

Status Reclaimer::SettleOrPutOff(InodeNumber inode) {
  const Patience brief(kNapsForOthers);
  const Status settled = Settle(inode);
  if (settled.code() != kLockBusy.code) return settled;
  PutOffSettling();
  return {};
}

Status Reclaimer::SettleWhatIsDue() {
  if (!shared_.settling_due) return {};
  shared_.settling_due = false;
  const Status settled = files_.SettleAll(Files::IfBusy::kSkip);
  if (!settled.ok()) PutOffSettling();
  return settled.code() == kLockBusy.code || settled.code() == ENOSPC ? Status() : settled;
}

// It reaps, takes back what was reserved ahead of writers, and writes back. It returns the error to
// give if that is no use.
Status Reclaimer::Reclaim(Error full, int failures) {
  if (failures == 1 || (full.why != nullptr && std::string_view(full.why) == kFlashHeld.why)) {
    TRY(reap_());
    if (const Status settled = files_.SettleAll(Files::IfBusy::kWait); settled.code() != ENOSPC)
      TRY(settled);
    TRY(storage_.ReleaseIdleSlabs());
    write_back_.AwaitBatches();
    return {};
  }
  if (!IsMemoryShortage(full)) return full;
  // If data could not leave the memory zone, then metadata is not what has filled it.
  if (TRY(write_back_.MakeRoom(failures))) return {};
  if (TRY(CountDataBytes(storage_)) == 0) return kMetadataFull;
  return Error{
      ENOSPC,
      "metadata has filled the memory zone, but for files that are being viewed or written"};
}

}  // namespace mssdfs
