#ifndef ULIBFS_CHECK_COPIES_H_
#define ULIBFS_CHECK_COPIES_H_

#include <memory>
#include <span>
#include <vector>

#include "ulibfs/base/mapping.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/space/sole_storage.h"

namespace mssdfs {

// A device over `zone` whose writes to the block zone go nowhere.
Device DeviceOverCopy(std::span<std::byte> zone, BlockZone& block);

// A volume that can be changed freely, and is then thrown away.
struct VolumeCopy {
  std::span<std::byte> zone() const { return {mapping.data(), mapping.bytes()}; }

  Mapping mapping;
  Device device;
};

// Makes copies of a volume, each of which costs only the pages that are changed in it. A copy is
// good until the volume changes.
class VolumeCopier {
 public:
  static Result<VolumeCopier> Of(const Device& device);

  Result<VolumeCopy> Copy() const;
  // The pages that the device has lost. In a copy they are zeros.
  const std::vector<uint64_t>& poisoned_pages() const { return poisoned_pages_; }

 private:
  const Device* device_ = nullptr;
  std::vector<uint64_t> poisoned_pages_;
  UniqueFd snapshot_;  // of a zone that allows no private mapping
};

}  // namespace mssdfs

#endif  // ULIBFS_CHECK_COPIES_H_
