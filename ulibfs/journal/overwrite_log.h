#ifndef ULIBFS_JOURNAL_OVERWRITE_LOG_H_
#define ULIBFS_JOURNAL_OVERWRITE_LOG_H_

#include <array>
#include <cstdint>

#include "ulibfs/base/robust_mutex.h"
#include "ulibfs/device/memory_zone.h"
#include "ulibfs/format/logs.h"

namespace mssdfs {

// Makes small overwrites in the memory zone all or nothing, without the metadata lock.
//
// An inode always uses the same lane, and a record stays there after it has been applied, which
// saves an ordering point. So before a file's bytes change or move in any other way, its record
// must be retired.
class OverwriteLog {
 public:
  struct Lane {
    alignas(kLineBytes) RobustMutex lock;  // guards the lane's media and `inode`
    InodeNumber inode;                     // whose record may be there
  };
  using Shared = std::array<Lane, kLanes>;

  OverwriteLog(MemoryZone& memory, Shared& shared) : memory_(memory), shared_(shared) {}

  // The caller holds the inode's lock. The range has memory, and is at most kMaxLoggedBytes.
  Status Overwrite(InodeNumber inode, VirtualAddress target, const void* from, uint64_t bytes);
  Status Retire(InodeNumber inode);
  // Replays and retires every lane.
  Status Recover();

 private:
  // Runs `work` under the lane's lock, after finishing a dead owner's overwrite.
  template <typename Work>
  Status InLane(uint64_t lane, const Work& work);
  Status Write(uint64_t lane, VirtualAddress target, const void* from, uint64_t bytes);
  Status Apply(VirtualAddress target, const void* from, uint64_t bytes);
  Status Replay(uint64_t lane);
  Status Erase(uint64_t lane);

  MemoryZone& memory_;
  Shared& shared_;
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_OVERWRITE_LOG_H_
