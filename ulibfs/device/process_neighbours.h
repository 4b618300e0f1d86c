#ifndef ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_
#define ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_

#include <optional>

#include "ulibfs/base/numbers.h"
#include "ulibfs/base/segment.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/alias_lock.h"
#include "ulibfs/device/neighbours.h"

namespace mssdfs {

// The number by which a mount spells its IPC namespace, where /proc tells.
std::optional<uint64_t> OwnIpcNamespace();

// The segment is System V shared memory that is marked for removal at once: it is not limited by
// the size of /dev/shm, and the kernel frees it with its last user, however that user ends.
//
// Everything else is byte locks on the block zone's open file: one is the first mount's, two spell
// the segment's id and IPC namespace by their offsets, and one for each client shows that it lives.
// I/O in flight keeps that file open, so a dead client's flash is not reused while the device may
// still write to it.
//
// A later mount takes no lock that excludes others, since it may be stopped at any point. It spells
// the id before it attaches the segment. So the id is spelled for as long as the segment is in use,
// and nobody makes a second one meanwhile.
class ProcessNeighbours final : public Neighbours {
 public:
  // The descriptors outlive this object. The readers of each snapshot are neighbours of their own.
  ProcessNeighbours(int memory_fd, int block_fd, AliasLock block_alias_lock = {},
                    uint32_t snapshot = 0)
      : memory_fd_(memory_fd),
        fd_(block_fd),
        alias_lock_(std::move(block_alias_lock)),
        snapshot_(snapshot) {}

  Result<Segment> Join(uint64_t bytes, uint64_t extra_bytes) override;
  Status FinishJoining() override;
  bool Adopt(ClientId client) override;
  bool Alive(ClientId client) override;
  void Depart() override;
  bool AllDeparted() override;
  Status PrepareChild() override;
  void FinishFork(ForkSide side) override;

 private:
  // These are byte_locks.h's, among these neighbours' own bytes.
  Interval Own(Interval bytes) const;
  bool SetLock(int fd, Interval bytes, short type) const;
  Result<std::optional<uint64_t>> FindLock(int fd, Interval bytes) const;
  // A failure to tell counts as a lock.
  bool IsLockedByAnother(int fd, Interval bytes) const;
  bool IsLockedByAnother(int fd, uint64_t byte) const;

  // These two return false if the volume has no segment.
  Result<bool> AttachAnyOf(Interval id_bytes, uint64_t bytes);
  Result<bool> Attach(int id, uint64_t bytes);
  Status SpellAndAttach(int id, uint64_t bytes);
  Status Create(uint64_t bytes, uint64_t extra_bytes);
  // Returns nothing while another process is making the first mount.
  Result<std::optional<Segment>> TryToJoin(uint64_t bytes, uint64_t extra_bytes);
  // `type` is F_RDLCK or F_UNLCK.
  bool Spell(int fd, int id, short type) const;
  // Takes the locks that every mount holds.
  bool Announce(int fd) const;

  const int memory_fd_;
  const int fd_;
  const AliasLock alias_lock_;
  const uint32_t snapshot_;
  UniqueFd child_fd_;

  SharedSegment segment_;
  std::optional<uint64_t> ipc_namespace_;  // the segment's, where /proc tells
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_PROCESS_NEIGHBOURS_H_
