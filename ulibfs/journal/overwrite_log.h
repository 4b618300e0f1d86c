#ifndef ULIBFS_JOURNAL_OVERWRITE_LOG_H_
#define ULIBFS_JOURNAL_OVERWRITE_LOG_H_

#include <array>
#include <cstdint>

#include "ulibfs/base/threads/robust_mutex.h"
#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/format/logs.h"

namespace mssdfs {

// Makes small overwrites in the memory zone all or nothing, without the metadata lock.
//
// A lane is one slot of the log, and an inode always uses the same one. On the hot path a record
// stays there after it has been applied, which saves an ordering point. It must be retired before
// the file changes in any other way. Each call takes the lane's lock itself.
class OverwriteLog {
 public:
  struct Lane {
    alignas(kLineBytes) RobustMutex lock;  // guards the lane's media and `inode`
    InodeNumber inode;                     // whose record may be there
  };
  using Shared = std::array<Lane, kLanes>;
  enum class Retirement { kAtOnce, kLater };

  OverwriteLog(MemoryZone& memory, Shared& shared) : memory_(memory), shared_(shared) {}

  // The caller holds the inode's lock. The range has memory, and is at most kMaxLoggedBytes.
  Status Overwrite(InodeNumber inode, VirtualAddress target, const void* from, uint64_t bytes,
                   Retirement retirement);
  Status Retire(InodeNumber inode);
  // Replays and retires every lane. The page table and the journal must be recovered.
  Status Recover();

 private:
  // Runs `work` under the lane's lock, after finishing a dead owner's overwrite.
  template <typename Work>
  Status InLane(uint64_t lane, const Work& work);
  Status Write(InodeNumber inode, VirtualAddress target, const void* from, uint64_t bytes);
  Status Apply(VirtualAddress target, const void* from, uint64_t bytes);
  Result<bool> HasOwner(uint64_t lane, const LaneHeader& header) const;
  Status Replay(uint64_t lane);
  Status Erase(uint64_t lane);

  MemoryZone& memory_;
  Shared& shared_;
};

}  // namespace mssdfs

#endif  // ULIBFS_JOURNAL_OVERWRITE_LOG_H_
