// Growing the block zone of a volume that is in use.
#include <mutex>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/space/growth/growth.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {

Result<int> Engine::Do(const request::Grow& request) {
  const NoCancellation no_cancellation;
  // A second grower would fill with zeros what the first has handed out.
  RobustMutex& lock = shared_.growth_lock;
  const Status locked = lock.TryLock([this] { return FinishGrowth(storage_); });
  if (locked.code() == kLockBusy.code) {
    return Error{EBUSY, "another process is growing the volume: wait until it has finished"};
  }
  TRY(locked);
  const RobustGuard guard(lock, std::adopt_lock);
  TRY(FinishGrowth(storage_));

  const Superblock now = TRY(ReadSuperblock(storage_.memory()));
  TRY(CheckSuperblock(now, "the superblock"));
  const Superblock target =
      TRY(PlanGrowth(now, {request.memory_zone_bytes, request.block_zone_bytes}));
  if (target == now) return 0;
  if (target.memory_zone_bytes != now.memory_zone_bytes) {
    return Error{EBUSY,
                 "the memory zone cannot grow while the volume is in use: unmount it or stop its "
                 "service first, or grow the block zone alone"};
  }
  TRY(ProvideZones(device_, now, target));
  TRY(stamps_.Relabel(target));
  TRY(FinishGrowth(storage_));
  return 1;
}

}  // namespace mssdfs
