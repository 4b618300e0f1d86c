#include "ulibfs/data/compaction/compactor.h"

#include "ulibfs/base/clock.h"
#include "ulibfs/data/compaction/compaction.h"

namespace mssdfs {
namespace {

// The thread rests three times as long as it has worked.
constexpr int64_t kRestPerWork = 3;
constexpr int64_t kShortestShift = kNanosecondsPerSecond / 500;
constexpr int64_t kRestBetweenCompactions = kNanosecondsPerSecond;
// A compaction reads every inode, so the more there are, the more it must have to mend.
constexpr uint64_t kInodesPerScatteredPage = 1024;

}  // namespace

bool Compactor::IsDue() const {
  const Result<uint64_t> inodes = storage_.inodes().Count();
  return inodes.ok() && storage_.flash().scattered_pages() > *inodes / kInodesPerScatteredPage;
}

void Compactor::WakeIfDue() {
  if (thread_.woken() || (shared_.lock.Busy() && !shared_.lock.Abandoned())) return;
  if (IsDue()) thread_.Wake();
}

void Compactor::Work() {
  // It starts far from the program's own threads, which would otherwise move out of its way.
  Affinity& affinity = storage_.journals().affinity();
  if (affinity.place() == 0) affinity.MoveTo(storage_.layout().groups - 1);
  while (IsDue()) {
    const Result<bool> ran = Compact(Pace::kBackground);
    if ((ran.ok() && !*ran) || !thread_.Rest(kRestBetweenCompactions)) return;
  }
}

Result<bool> Compactor::Compact(Pace pace) {
  const RobustTryGuard guard(shared_.lock);
  if (!guard.held()) return false;
  const uint64_t scattered = storage_.flash().scattered_pages();
  int64_t shift_start = SteadyNow();
  const Status compacted = CompactFlash(storage_, files_, [&]() -> Status {
    if (thread_.stopping()) return Error{ECANCELED};
    const int64_t worked = SteadyNow() - shift_start;
    if (worked < kShortestShift) return {};
    make_room_();
    if (pace == Pace::kBackground) thread_.Rest(kRestPerWork * worked);
    shift_start = SteadyNow();
    return {};
  });
  // What an unmount or a death cuts short stays due for the other processes.
  if (compacted.code() != ECANCELED) storage_.flash().ForgetScattered(scattered);
  // A lack of room or a busy lock harms nobody. The next scattered block starts it again.
  if (compacted.code() != ENOSPC && compacted.code() != kLockBusy.code) TRY(compacted);
  return true;
}

Status Compactor::Finish() {
  thread_.WaitUntilIdle();
  if (storage_.flash().scattered_pages() != 0) TRY(Compact(Pace::kFull));
  return {};
}

}  // namespace mssdfs
