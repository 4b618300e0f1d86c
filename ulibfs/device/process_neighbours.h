#ifndef ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_
#define ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_

#include "ulibfs/base/segment.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/neighbours.h"

namespace mssdfs {

// The segment is System V shared memory that is marked for removal at once: it is not limited by
// the size of /dev/shm, and the kernel frees it with its last user, however that user ends.
//
// Everything else is byte locks on the block zone's open file: one serialises joining, one spells
// the segment's id by its offset, and one for each client shows that it lives. I/O in flight keeps
// that file open, so a dead client's flash is not reused while the device may still write to it.
class ProcessNeighbours final : public Neighbours {
 public:
  // The descriptors outlive this object.
  ProcessNeighbours(int memory_fd, int block_fd) : memory_fd_(memory_fd), fd_(block_fd) {}

  Result<Segment> Join(uint64_t bytes, uint64_t extra_bytes) override;
  Status FinishJoining() override;
  bool Adopt(ClientId client) override;
  bool Alive(ClientId client) override;
  Status PrepareChild() override;
  void FinishFork(bool in_child) override;

 private:
  bool ShareMemoryZone(bool first) const;
  Status CreateSegment(uint64_t bytes);
  bool AttachSegment(int id, uint64_t bytes);

  const int memory_fd_;
  const int fd_;
  UniqueFd child_fd_;

  SharedSegment segment_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_
