#ifndef ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_
#define ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_

#include <optional>

#include "ulibfs/base/segment.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/alias_lock.h"
#include "ulibfs/device/neighbours.h"

namespace mssdfs {

// The segment is System V shared memory that is marked for removal at once: it is not limited by
// the size of /dev/shm, and the kernel frees it with its last user, however that user ends.
//
// Everything else is byte locks on the block zone's open file: one serialises joining, two spell
// the segment's id and IPC namespace by their offsets, and one for each client shows that it lives.
// I/O in flight keeps that file open, so a dead client's flash is not reused while the device may
// still write to it.
class ProcessNeighbours final : public Neighbours {
 public:
  // The descriptors outlive this object.
  ProcessNeighbours(int memory_fd, int block_fd, AliasLock block_alias_lock = {})
      : memory_fd_(memory_fd), fd_(block_fd), alias_lock_(std::move(block_alias_lock)) {}

  Result<Segment> Join(uint64_t bytes, uint64_t extra_bytes) override;
  Status FinishJoining() override;
  bool Adopt(ClientId client) override;
  bool Alive(ClientId client) override;
  void Depart() override;
  bool AllDeparted() override;
  Status PrepareChild() override;
  void FinishFork(ForkSide side) override;

 private:
  Status AttachSegment(int id, uint64_t bytes);
  // Takes the locks that every mount holds.
  bool Announce(int fd) const;

  const int memory_fd_;
  const int fd_;
  const AliasLock alias_lock_;
  UniqueFd child_fd_;

  SharedSegment segment_;
  std::optional<uint64_t> ipc_namespace_;  // the segment's, where /proc tells
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_
