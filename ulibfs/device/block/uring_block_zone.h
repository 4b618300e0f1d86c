#ifndef ULIBFS_DEVICE_BLOCK_URING_BLOCK_ZONE_H_
#define ULIBFS_DEVICE_BLOCK_URING_BLOCK_ZONE_H_

#include <sys/types.h>

#include <atomic>

#include "ulibfs/device/block/block_zone.h"
#include "ulibfs/device/zone_file.h"

namespace mssdfs {

// A file or block device, through a ring for each thread. Where io_uring is forbidden, requests
// run one after another. Without O_DIRECT they go through the page cache, which Flush empties.
class UringBlockZone final : public BlockZone {
 public:
  // The file's descriptor must outlive the zone. Callers need no lock.
  explicit UringBlockZone(const ZoneFile& file)
      : fd_(file.fd()),
        is_image_(file.kind() == ZoneFile::Kind::kImage),
        in_memory_(file.InMemory()) {}

  uint64_t bytes() const override;
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Flush(Site site) override;
  Status Discard(FlashExtent extent) override;
  // A hole in an image on a disk makes the next write there a commit of the host's journal.
  bool gains_from_discard() const override { return !is_image_ || in_memory_; }

 private:
  Status FlushPageCache();

  const int fd_;
  const bool is_image_;
  const bool in_memory_;
  // A lock for lost_writes_. It names the process, so that a child of fork finds it free.
  std::atomic<pid_t> flusher_ = 0;
  int lost_writes_ = 0;  // an errno
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_BLOCK_URING_BLOCK_ZONE_H_
