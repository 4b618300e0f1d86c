// Growing the block zone of a volume that is in use.
#include "ulibfs/engine/engine.h"
#include "ulibfs/space/growth/growth.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {

Result<int> Engine::Do(const request::Grow& request) {
  int grown = 0;
  // A second grower would fill with zeros what the first has handed out.
  TRY(ChangeLabel(/*naps=*/0, [&]() -> Status {
    grown = TRY(GrowLocked(request));
    return {};
  }));
  return grown;
}

Result<int> Engine::GrowLocked(const request::Grow& request) {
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
  TRY(stamps_.Relabel([&](LabelPage& page) { page.superblock = target; }));
  TRY(FinishGrowth(storage_));
  return 1;
}

}  // namespace mssdfs
