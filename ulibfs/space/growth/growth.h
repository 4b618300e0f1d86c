#ifndef ULIBFS_SPACE_GROWTH_GROWTH_H_
#define ULIBFS_SPACE_GROWTH_GROWTH_H_

#include <cstdint>

#include "ulibfs/space/storage.h"

// Giving a volume larger zones.
//
// The label is the commit point, as in an upgrade. Before it the zones' files may be longer, which
// nothing minds. After it anybody may finish the work, which takes no free space.
namespace mssdfs {

// New totals in bytes. A zone whose size is 0 stays as it is.
struct ZoneSizes {
  uint64_t memory = 0;
  uint64_t block = 0;
};

// What growing makes of a superblock. It rounds the sizes up, and names the cause of a refusal.
Result<Superblock> PlanGrowth(const Superblock& now, ZoneSizes wanted);

// Enlarges the zones that are images, and fails if a device is too small. The caller keeps other
// growers out, and every other user too if the memory zone grows: that zone is then mapped anew.
Status ProvideZones(Device& device, const Superblock& now, const Superblock& target);

// Does nothing unless the label has larger zones than the superblock. If the memory zone is one of
// them, the storage must be recovered and have no other user.
Status FinishGrowth(Storage& storage);
// The same on a device that nobody else is using.
Status RecoverAndFinishGrowth(Device& device, const Superblock& superblock);

// All the steps, on a device that nobody else is using. Returns false if it has these sizes.
Result<bool> GrowDevice(Device& device, ZoneSizes wanted);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_GROWTH_GROWTH_H_
