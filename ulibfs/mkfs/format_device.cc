#include <sys/random.h>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/data/file/file.h"
#include "ulibfs/mkfs/mkfs.h"
#include "ulibfs/names/name_changes.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/sole_storage.h"
#include "ulibfs/space/superblock_io.h"
#include "ulibfs/space/upgrade.h"

namespace mssdfs {

Result<Superblock> NewSuperblock(uint64_t memory_zone_bytes, uint64_t block_zone_bytes, Mode mode,
                                 uint32_t split) {
  Superblock superblock{};
  superblock.magic = kSuperblockMagic;
  superblock.memory_zone_bytes = memory_zone_bytes;
  superblock.block_zone_bytes = block_zone_bytes;
  superblock.mode = mode;
  superblock.split = split;
  superblock.created = FileTimeNow();
  // A freshly booted guest may have no entropy yet, and an identity needs no secrecy.
  if (getrandom(superblock.uuid.data(), superblock.uuid.size(), GRND_INSECURE) < 0 ||
      getrandom(&superblock.hash_seed, sizeof(superblock.hash_seed), GRND_INSECURE) < 0) {
    return SystemFailure("get", "random numbers");
  }
  return WithFeatures(superblock);
}

Status FormatDevice(Device& device, Superblock superblock) {
  superblock.checksum = ChecksumOf(superblock);
  LabelPage label{};
  TRY(ReadLabelPage(*device.block, label));
  const VolumeHome home = HomeOf(device, RecordedHome(label));
  // With no label, what is left of the old volume can be neither mounted nor "repaired".
  TRY(WriteLabel(*device.block, {}, Site::kLabelEraseFlush));
  TRY(device.memory->Format(superblock.memory_zone_bytes));

  {
    SoleStorage storage(device, WithoutFeatures(superblock));
    TRY(storage->Format());
    Transaction transaction(storage->journals());
    OpenInodes none;
    const Credentials creator{geteuid(), getegid(), {}};
    TRY(NameChanges(*storage, none, transaction, creator, {}).CreateRoot());
  }
  // A new volume gets its features as an old one does.
  if (superblock.required_features != 0) TRY(AddFeatures(device, superblock));
  TRY(SoleStorage(device, superblock)->ProvideSeals());
  TRY(TRY(Stamps::Read(*device.memory, *device.block, superblock))
          .Advance(StampState::kUnmounted, home));
  TRY(WriteSuperblock(*device.memory, superblock));
  // The label comes last: from here on there is a volume.
  return WriteLabel(*device.block, superblock, Site::kLabelFlush);
}

}  // namespace mssdfs
