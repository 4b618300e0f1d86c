#include "ulibfs/space/upgrade.h"

#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/device/pin_watch.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/sole_storage.h"
#include "ulibfs/space/stamps.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

// An upper bound. Each range may need two tables of its own, and the outer tree a slab.
uint64_t BytesToUpgrade(const Layout& layout) {
  uint64_t bytes = MemoryZone::BytesToDivide(layout.groups) + kSlabBytes;
  for (const VirtualRange range : layout.group_ranges()) bytes += range.bytes + 2 * kPageBytes;
  return bytes;
}

Status CheckRoom(Storage& storage, const Superblock& target) {
  if (!TRY(storage.partitions().GroupSpacesAreFree(Transaction(storage.journals())))) {
    return Error{ENOSPC,
                 "the upgrade needs the last 512 GiB of the virtual space, and a file lies there: "
                 "delete or copy anew the files over 64 GiB, and try again"};
  }
  const uint64_t needed = BytesToUpgrade(Layout(target)) +
                          SealTableFor(target.memory_zone_bytes / kPageBytes).bytes +
                          storage.journals().KeptBytes() + JournalSet::kPagingBytes;
  // A larger zone's bitmap takes some of what it gains.
  const uint64_t gain = target.memory_zone_bytes - storage.memory().bytes();
  const uint64_t free =
      storage.memory().CountFreeBytes() +
      SubtractOrZero(gain, Layout::BitmapBytes(target.memory_zone_bytes / kPageBytes));
  if (free >= needed) return {};
  return ErrorOf(ENOSPC,
                 "the upgrade needs {} of free memory, and the memory zone has {}: delete some "
                 "files and try again, or run `mssdfs grow --upgrade` with a larger --memory-zone",
                 SizeText(needed), SizeText(free));
}

// It needs no space, and may be repeated. What is damaged is left to fsck.
Status NameOwners(Device& device, const Superblock& target) {
  constexpr int kPartitionsPerCommit = 128;
  SoleStorage storage(device, target);
  TRY(storage->journals().Recover());
  Transaction transaction(storage->journals());
  int staged = 0;
  TRY(storage->inodes().ForEach([&](InodeNumber number, const Inode& inode) -> Status {
    for (const Partition partition : {inode.hot.partition, inode.hot.map}) {
      if (!partition.exists()) continue;
      Ignore(storage->partitions().SetOwner(transaction, partition,
                                            OwnerOf(number, inode, partition)));
      if (++staged % kPartitionsPerCommit == 0) TRY(transaction.Commit());
    }
    return {};
  }));
  return transaction.Commit();
}

Status Finish(Device& device, const Superblock& label) {
  const PinWatch pins(device);
  const Superblock target = WithoutGrowth(label);
  if (label.memory_zone_bytes != target.memory_zone_bytes) {
    TRY(device.memory->Recover());
    TRY(device.memory->Grow(label.memory_zone_bytes));
  }
  TRY(AddFeatures(device, target));
  TRY(NameOwners(device, target));
  TRY(SoleStorage(device, target)->ProvideSeals());
  return WriteSuperblock(*device.memory, target);
}

}  // namespace

Status AddFeatures(Device& device, const Superblock& target) {
  const Layout layout(target);
  SoleStorage storage(device, WithoutFeatures(target));
  MemoryZone& memory = storage->memory();
  TRY(memory.Recover());
  TRY(storage->journals().Recover());
  TRY(memory.Divide(layout.groups));
  // The one transaction below has been committed if its claims have stayed.
  if (TRY(memory.Translate(GroupSpace(0))).data != nullptr) return {};

  Transaction transaction(storage->journals());
  transaction.UseLastPages();
  for (const VirtualRange range : layout.group_ranges()) {
    // Recovery refuses a claim of the fixed metadata. Those pages stay for the next attempt.
    if (MayRelease(range)) {
      TRY(transaction.ClaimZeroed(range));
    } else {
      TRY(memory.Reserve({.range = range, .zero = true}));
    }
  }
  TRY(storage->partitions().Divide(transaction, layout.groups));
  TRY(storage->inodes().raw_slots().Divide(transaction, {layout, SlotTable::Kind::kInodes}));
  TRY(storage->records().Divide(transaction, {layout, SlotTable::Kind::kRecords}));
  TRY(storage->flash().Divide(transaction, layout));
  return transaction.Commit();
}

Result<bool> UpgradeDevice(Device& device, ZoneSizes sizes) {
  TRY(FinishUpgrade(device));
  const Superblock superblock = TRY(IdentifyVolume(device));
  if (superblock.required_features == kKnownFeatures) return false;
  const Superblock target = TRY(PlanGrowth(WithFeatures(superblock), sizes));
  TRY(CheckPairing(device, TRY(Stamps::Read(*device.memory, *device.block, superblock))));
  {
    const PinWatch pins(device);
    SoleStorage storage(device, superblock);
    TRY(storage->Recover());
    TRY(CheckRoom(*storage, target));
  }
  TRY(ProvideZones(device, superblock, target));
  Stamps stamps = TRY(Stamps::Read(*device.memory, *device.block, superblock));
  // So that an earlier copy of the memory zone is not taken for this one, half upgraded.
  TRY(stamps.Advance(stamps.state(), HomeOf(device, stamps.home())));
  TRY(WriteLabel(*device.block, target, Site::kLabelFlush));
  TRY(Finish(device, target));
  if (target != WithoutGrowth(target)) TRY(RecoverAndFinishGrowth(device, target));
  return true;
}

// What is damaged is left for the caller to find and explain.
Status FinishUpgrade(Device& device) {
  if (device.memory->bytes() == 0 && !device.memory->Open().ok()) return {};
  const Result<Superblock> stored = ReadSuperblock(*device.memory);
  if (!stored.ok() ||
      (stored->version == kFormatVersion && stored->checksum == ChecksumOf(*stored)))
    return {};
  const Superblock label = TRY(ReadLabel(*device.block));
  if (!IsHalfUpgraded(*stored, label)) return {};
  TRY(CheckPairing(device, TRY(Stamps::Read(*device.memory, *device.block, label))));
  // A killed upgrade may have left the label in the device's cache alone.
  TRY(device.block->Flush(Site::kLabelFlush));
  return Finish(device, label);
}

}  // namespace mssdfs
