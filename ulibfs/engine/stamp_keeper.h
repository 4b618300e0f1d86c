#ifndef ULIBFS_ENGINE_STAMP_KEEPER_H_
#define ULIBFS_ENGINE_STAMP_KEEPER_H_

#include <atomic>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/space/stamps.h"

namespace mssdfs {

// A mount's part in the stamps. They advance at the volume's first mount, at its last unmount, and
// now and then before the block zone changes, so that a copy from earlier in a mount is old too.
class StampKeeper {
 public:
  struct Shared {
    // Guards the stamps on the media, and the rest of this. No other lock is taken under it.
    RobustMutex lock;
    uint32_t value;
    StampState state;
    // Times are by the clock of files, which is the same in every time namespace.
    std::atomic<int64_t> quiet_from;
    std::atomic<int64_t> quiet_until;  // between the two, flash changes under the same stamp
    int64_t paid_until;                // when the time spent on stamps will have been earned
  };

  // From here on, device.block comes by this object before each change.
  StampKeeper(Device& device, const Superblock& superblock, Shared& shared);
  StampKeeper(const StampKeeper&) = delete;
  StampKeeper& operator=(const StampKeeper&) = delete;

  // One of these comes before the mount writes anything.
  Status CheckAsFirst();
  Status CheckAsJoiner();
  // Once it has joined its neighbours.
  Status MarkMounted();
  // A failure leaves the stamp that a crash would.
  void MarkUnmountedIfLast();

 private:
  class WatchedBlockZone;

  Result<Stamps> ReadAgreeing();
  Status Advance(Stamps& stamps, StampState state, const VolumeHome& home);
  bool IsQuiet() const;
  Status BeforeFlashChanges();

  Device& device_;
  BlockZone& block_;  // the device's own
  const Superblock superblock_;
  Shared& shared_;
};

}  // namespace mssdfs

#endif  // ULIBFS_ENGINE_STAMP_KEEPER_H_
