#ifndef ULIBFS_JOURNAL_OVERWRITE_LOG_H_
#define ULIBFS_JOURNAL_OVERWRITE_LOG_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/threads/affinity.h"
#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/format/layout.h"
#include "ulibfs/journal/metadata_locks.h"

namespace mssdfs {

// Files share a lock for their data with those of the same index.
inline constexpr size_t kFileLocksPerGroup = 256;

// Makes small overwrites in the memory zone all or nothing, without a transaction.
//
// A lane is one slot of the log. On the hot path a record stays there after it has been applied,
// which saves an ordering point. It must be retired before the file changes in any other way, or
// in another lane. Each call takes the lane's lock itself, and only if it has work there.
class OverwriteLog {
 public:
  struct Lane {
    alignas(kLineBytes) RobustMutex lock;  // guards the lane's media, and changes to the rest
    std::atomic<InodeNumber> inode;        // whose record may be there
    std::atomic<InodeNumber> incoming;     // whose record may be taking its place
    // It is odd while `inode`'s record is durable and is being applied.
    Sequence applying;
  };
  // Zeros are ready for use.
  struct Shared {
    std::array<Lane, kMaxGroups> lanes;
    // For each file lock, and changed under it: the only lane that may have a record of its files.
    std::array<std::atomic<uint8_t>, kMaxGroups * kFileLocksPerGroup> lane_of;
  };
  enum class Retirement { kAtOnce, kLater };

  OverwriteLog(MemoryZone& memory, const Layout& layout, Shared& shared)
      : memory_(memory), layout_(layout), shared_(shared) {}

  // The caller holds the inode's lock. The range has memory, and is at most kMaxLoggedBytes.
  Status Overwrite(InodeNumber inode, VirtualAddress target, const void* from, uint64_t bytes,
                   Retirement retirement);
  // The caller holds the inode's lock, or nobody has the file open.
  Status Retire(InodeNumber inode) {
    const uint32_t lane = LaneOf(inode).load(std::memory_order_acquire);
    return RetireIf(lane, [inode](InodeNumber owner) { return owner == inode; });
  }
  // Replays and retires every lane. The page table and the journals must be recovered.
  Status Recover();
  // The same for the lanes of dead owners.
  Status RepairAbandoned();

  // For a file whose writer is alive, and may have stopped in an overwrite. Runs read() once on the
  // bytes as they will be, or else otherwise(), and returns whether the result counts.
  bool TryReadPast(InodeNumber inode, FunctionRef<void()> read,
                   FunctionRef<bool()> otherwise) const;

 private:
  std::atomic<uint8_t>& LaneOf(InodeNumber inode) const {
    return shared_.lane_of[IndexInBanks<kFileLocksPerGroup>(inode, layout_.groups)];
  }
  // Takes the lane's lock, after finishing a dead owner's overwrite.
  Status Lock(uint32_t lane) {
    return shared_.lanes[lane].lock.Lock([&] { return Replay(lane); });
  }
  Status TryLock(uint32_t lane) {
    return shared_.lanes[lane].lock.TryLock([&] { return Replay(lane); });
  }
  template <typename Chosen>
  Status RetireIf(uint32_t index, const Chosen& chosen) {
    Lane& lane = shared_.lanes[index];
    if (!chosen(lane.incoming.load()) && !chosen(lane.inode.load())) return {};
    TRY(Lock(index));
    const Status erased = chosen(lane.inode.load()) ? Erase(index) : Status();
    lane.lock.Unlock();
    return erased;
  }
  Affinity& affinity() const;
  // Locks the lane for a file's next record.
  Result<uint32_t> TakeLane(InodeNumber inode);
  Status Write(uint32_t index, const LaneHeader& unsealed, const void* from);
  Status Apply(VirtualAddress target, const void* from, uint64_t bytes);
  Result<bool> HasOwner(uint32_t lane, const LaneHeader& header) const;
  Status Replay(uint32_t lane);
  Status Erase(uint32_t index);
  // For a lane that has no record, durably.
  void Forget(uint32_t index);

  MemoryZone& memory_;
  const Layout layout_;
  Shared& shared_;
  const uint64_t set_ = Affinity::NewSet();
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_OVERWRITE_LOG_H_
