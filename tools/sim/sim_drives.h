#ifndef MSSDFS_TOOLS_SIM_SIM_DRIVES_H_
#define MSSDFS_TOOLS_SIM_SIM_DRIVES_H_

#include <ulibfs/ulibfs.h>

#include <memory>
#include <string>
#include <vector>

#include "emu/firmware/profile.h"
#include "emu/firmware/usage.h"

namespace mssdfs {

namespace firmware {
struct Ssd;
}  // namespace firmware

// Modelled devices of one profile. Each lasts as long as its mount.
class SimDrives {
 public:
  explicit SimDrives(const firmware::Profile& profile) : profile_(profile) {}

  const firmware::Profile& profile() const { return profile_; }

  // An empty volume on a new device, for the caller to unmount. A memory zone of 0 bytes means the
  // profile's. Throws.
  ulibfs_volume* MountNew(const std::string& options, uint64_t memory_zone_bytes = 0,
                          uint32_t mode = ULIBFS_MODE_SYNC);

  // Of all that are mounted. See Ssd.
  firmware::Usage DrainedUsage() const;
  // The newest one's clock.
  firmware::Time now() const;

 private:
  const firmware::Profile profile_;
  std::vector<std::weak_ptr<firmware::Ssd>> drives_;
};

// While it lives, files are stamped by modelled time. What a write stores depends on whether the
// clock has ticked, so a run repeats exactly only under this. One thread may use ulibfs meanwhile.
class ModelledFileClock {
 public:
  explicit ModelledFileClock(const SimDrives& drives);
  ModelledFileClock(const ModelledFileClock&) = delete;
  ModelledFileClock& operator=(const ModelledFileClock&) = delete;
  ~ModelledFileClock();
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_SIM_SIM_DRIVES_H_
