#ifndef ULIBFS_SPACE_SUPERBLOCK_IO_H_
#define ULIBFS_SPACE_SUPERBLOCK_IO_H_

#include "ulibfs/base/checksum.h"
#include "ulibfs/device/device.h"
#include "ulibfs/format/stamp.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {

bool ValidSplit(uint64_t split);
// Whether a volume can have zones of these sizes.
Status CheckZoneSizes(uint64_t memory_zone_bytes, uint64_t block_zone_bytes);

// For a Superblock, a LabelStamp or a SnapshotRoot.
template <typename Summed>
uint32_t ChecksumOf(Summed summed) {
  summed.checksum = 0;
  return Checksum(&summed, sizeof(summed));
}
// `which` names the copy in errors. ENODATA means that it is no superblock at all.
Status CheckSuperblock(const Superblock& superblock, const char* which);

// What an upgrade makes of a superblock, and what it was in version 1. Both set the checksum.
Superblock WithFeatures(Superblock superblock);
Superblock WithoutFeatures(Superblock superblock);
// Whether an upgrade has been committed, by the label, and has not been finished.
bool IsHalfUpgraded(const Superblock& stored, const Superblock& label);
// The same with the sizes that its zones had before they first grew.
Superblock WithoutGrowth(Superblock superblock);
// Whether a growth has been committed, by the label, and has not been finished. Until the journals
// have been replayed `stored` may be torn, so this does not look at its checksum.
bool IsHalfGrown(const Superblock& stored, const Superblock& label);

// Neither copy is checked by these.
Status ReadLabelPage(BlockZone& block, LabelPage& page);
Status WriteLabelPage(BlockZone& block, LabelPage& page, Site site);
Result<Superblock> ReadLabel(BlockZone& block);
// The same, but it fails if a rollback has left the memory zone half rebuilt.
Result<Superblock> ReadLabelOfWholeVolume(BlockZone& block);
// Whether the label is zeros, and the rest of its page is zeros or has a stamp.
Result<bool> LabelIsBlank(BlockZone& block);
// It leaves the rest of the page as it is.
Status WriteLabel(BlockZone& block, const Superblock& superblock, Site site);
Result<Superblock> ReadSuperblock(const MemoryZone& memory);
Status WriteSuperblock(MemoryZone& memory, const Superblock& superblock);

// Opens the memory zone and checks that the two zones are whole and belong together, naming the
// cause if not. It writes nothing. For a volume that IsHalfUpgraded or IsHalfGrown it returns the
// label.
Result<Superblock> IdentifyVolume(Device& device);

}  // namespace mssdfs

#endif  // ULIBFS_SPACE_SUPERBLOCK_IO_H_
