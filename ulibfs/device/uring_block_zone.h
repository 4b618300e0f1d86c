#ifndef ULIBFS_DEVICE_URING_BLOCK_ZONE_H_
#define ULIBFS_DEVICE_URING_BLOCK_ZONE_H_

#include "ulibfs/device/block_zone.h"

namespace mssdfs {

// A file or block device, through a ring for each thread. Where io_uring is forbidden, requests
// run one after another.
class UringBlockZone final : public BlockZone {
 public:
  // `fd` outlives the zone.
  UringBlockZone(int fd, uint64_t bytes) : fd_(fd), bytes_(bytes) {}

  uint64_t bytes() const override { return bytes_; }
  Status Read(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Write(std::span<const BlockRequest> requests, FunctionRef<void()> meanwhile) override;
  Status Flush(Site site) override;

 private:
  const int fd_;
  const uint64_t bytes_;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_URING_BLOCK_ZONE_H_
