#ifndef ULIBFS_ENGINE_STAMP_KEEPER_H_
#define ULIBFS_ENGINE_STAMP_KEEPER_H_

#include <atomic>
#include <functional>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/space/stamps.h"

namespace mssdfs {

// A mount's part in the stamps. They advance at the volume's first mount, at its last unmount, and
// now and then before the block zone changes, so that a copy from earlier in a mount is old too.
//
// Nobody waits for a stamp that another is writing, since that process may be stopped. Nor may
// anybody write the label meanwhile, or the other's write could land last. So a mount or a change
// to flash notes in the memory zone that it has skipped a stamp, and an unmount leaves its stamp to
// the other. The one exception is a writer that joins readers while a shutdown mark holds.
//
// Each stamp also saves the volume's counts, which would otherwise end with the shared segment.
class StampKeeper {
 public:
  struct Shared {
    // Held to write the label's page, and only ever tried. No other is taken under it.
    RobustMutex lock;
    std::atomic<uint64_t> skipped;     // the last number that was given to Stamps::NoteSkipped
    std::atomic<bool> unmount_wanted;  // the lock's holder looks at this once it has unlocked
    // The first mount sets these two from the label.
    int64_t counted_since;
    Counts counted_before;
    // Only the lock's holder changes the rest.
    std::atomic<uint32_t> value;
    std::atomic<StampState> state;  // kUnmounted too while it may be about to become that
    std::atomic<bool> marked;  // a shutdown mark names this stamp, so no writer may skip the next
    // Times are by the clock of files, which is the same in every time namespace.
    std::atomic<int64_t> quiet_from;
    std::atomic<int64_t> quiet_until;  // between the two, flash changes under the same stamp
    int64_t paid_until;                // when the time spent on stamps will have been earned
  };

  // From here on, device.block comes by this object before each change.
  StampKeeper(Device& device, const Superblock& superblock, Shared& shared,
              std::function<Counts()> total_counts);
  StampKeeper(const StampKeeper&) = delete;
  StampKeeper& operator=(const StampKeeper&) = delete;

  // One of these comes before the mount writes anything.
  Status CheckAsFirst();
  Status CheckAsJoiner();
  // The first mount does this before it lets others in, and any other once it has joined them.
  Status MarkMountedAsFirst();
  Status MarkMountedAsJoiner();
  // In place of the first, for a read-only mount. A volume that was unmounted where it now is keeps
  // its stamp, until flash changes or a writer joins.
  Status StartAsFirstReader();
  // A failure leaves the stamp that a crash would.
  void MarkUnmountedIfLast();
  // Changes the label's page beside the stamp. It waits a while for another's stamp, and is then
  // EBUSY.
  Status Relabel(FunctionRef<void(LabelPage&)> change);

 private:
  class WatchedBlockZone;

  Result<Stamps> ReadPaired();
  Result<Stamps> ReadAgreeing();
  Status Advance(Stamps& stamps, StampState state, const VolumeHome& home);
  Status Skip();
  void MarkUnmountedLocked();
  bool IsQuiet() const;
  Status BeforeFlashChanges();

  Device& device_;
  BlockZone& block_;  // the device's own
  const Superblock superblock_;
  Shared& shared_;
  const std::function<Counts()> total_counts_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_STAMP_KEEPER_H_
