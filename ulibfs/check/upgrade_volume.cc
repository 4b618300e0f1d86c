#include "ulibfs/check/upgrade_volume.h"

#include "ulibfs/base/failure.h"
#include "ulibfs/check/check.h"
#include "ulibfs/check/copies.h"
#include "ulibfs/space/superblock_io.h"
#include "ulibfs/space/upgrade.h"

namespace mssdfs {

Result<bool> UpgradeVolume(const std::string& volume, ZoneSizes sizes) {
  Device device = TRY(OpenDevice(volume, ZoneFile::Access::kExclusive));
  if (TRY(IdentifyVolume(device)).required_features != kKnownFeatures) {
    // Damage that stopped the upgrade after its commit point would stop every mount too.
    VolumeCopy copy = TRY(TRY(VolumeCopier::Of(device)).Copy());
    if (const Problems problems = TRY(MendDevice(copy.device)); !problems.empty()) {
      return ErrorOf(EUCLEAN, "the volume is damaged ({}): run `mssdfs fsck --repair` first",
                     problems.front());
    }
  }
  return UpgradeDevice(device, sizes);
}

}  // namespace mssdfs
