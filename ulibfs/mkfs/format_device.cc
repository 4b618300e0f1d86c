#include <sys/random.h>

#include "ulibfs/base/clock.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/data/file/file.h"
#include "ulibfs/mkfs/mkfs.h"
#include "ulibfs/names/name_changes.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {

Result<Superblock> NewSuperblock(uint64_t memory_zone_bytes, uint64_t block_zone_bytes, Mode mode,
                                 uint32_t split) {
  Superblock superblock{};
  superblock.magic = kSuperblockMagic;
  superblock.version = kFormatVersion;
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
  return superblock;
}

Status FormatDevice(Device& device, Superblock superblock) {
  superblock.checksum = ChecksumOf(superblock);
  LabelPage label{};
  TRY(ReadLabelPage(*device.block, label));
  const VolumeHome home = HomeOf(device, RecordedHome(label));
  // With no label, what is left of the old volume can be neither mounted nor "repaired".
  TRY(WriteLabel(*device.block, {}, Site::kLabelEraseFlush));
  TRY(device.memory->Format(superblock.memory_zone_bytes));

  const Mapping zeros = TRY(Mapping::OfZeros(sizeof(Storage::Shared)));
  auto& shared = *reinterpret_cast<Storage::Shared*>(zeros.data());
  shared.Initialize();
  Storage storage(device, superblock, shared);
  const Status formatted = [&]() -> Status {
    TRY(storage.Format());
    Transaction transaction = TRY(storage.journal().Begin());
    OpenInodes none;
    const Credentials creator{geteuid(), getegid(), {}};
    return NameChanges(storage, none, transaction, creator, 0).CreateRoot();
  }();
  device.memory->Share(nullptr);
  TRY(formatted);
  TRY(TRY(Stamps::Read(*device.memory, *device.block, superblock))
          .Advance(StampState::kUnmounted, home));
  TRY(WriteSuperblock(*device.memory, superblock));
  // The label comes last: from here on there is a volume.
  return WriteLabel(*device.block, superblock, Site::kLabelFlush);
}

}  // namespace mssdfs
