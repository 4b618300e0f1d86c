#include "ulibfs/space/growth/growth.h"

#include <string_view>
#include <vector>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/device/pin_watch.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/sole_storage.h"
#include "ulibfs/space/superblock_io.h"
#include "ulibfs/space/upgrade.h"

namespace mssdfs {
namespace {

// The sizes and the checksum share a line, which is all that the commit has to change.
static_assert(offsetof(Superblock, block_zone_bytes) < kLineBytes &&
              offsetof(Superblock, memory_zone_bytes) < kLineBytes);

Result<uint64_t> NewZoneSize(const char* zone, uint64_t now, uint64_t wanted, uint64_t unit) {
  if (wanted == 0) return now;
  // The caller refuses what is too large to be rounded.
  if (wanted > kMaxBlockZoneBytes) return wanted;
  if (AlignUp(wanted, unit) >= now) return AlignUp(wanted, unit);
  return ErrorOf(EINVAL, "the {} zone has {}, and cannot shrink: a size is the new total", zone,
                 SizeText(now));
}

bool IsImageFile(const ZoneFile& file) {
  return file.fd() >= 0 && file.kind() == ZoneFile::Kind::kImage;
}

Error DeviceTooSmall(const char* zone, const ZoneFile& file, uint64_t has, uint64_t wanted,
                     const char* advice) {
  return ErrorOf(ENOSPC, "a {} zone of {} is too large for {}, which has {}: {}", zone,
                 SizeText(wanted), file.fd() >= 0 ? file.path() : "the device", SizeText(has),
                 advice);
}

Status CheckMemoryDevice(Device& device, uint64_t bytes) {
  const uint64_t has = device.memory->media().size();
  if (has >= bytes) return {};
  return DeviceTooSmall("memory", device.memory_file, has, bytes,
                        device.memory_file.kind() == ZoneFile::Kind::kDriver
                            ? "run `mssdfs detach`, enlarge the namespace, and attach it again"
                            : "enlarge it first");
}

Status CheckBlockDevice(Device& device, uint64_t bytes) {
  device.memory_file.RescanBlockZone();
  const uint64_t has = device.block->bytes();
  if (has >= bytes) return {};
  const char* advice = "enlarge it first";
  if (device.back_end == std::string_view("sim")) {
    advice = "a modelled device keeps its size, so stop the service and give its volume";
  } else if (device.memory_file.kind() == ZoneFile::Kind::kDriver) {
    advice = "enlarge its namespace first, and have the kernel see that, as by `nvme ns-rescan`";
  }
  return DeviceTooSmall("block", device.block_file, has, bytes, advice);
}

}  // namespace

Result<Superblock> PlanGrowth(const Superblock& now, ZoneSizes wanted) {
  if (!Layout(now).has_groups) {
    return Error{EOPNOTSUPP,
                 "a volume of format 1 cannot grow: run `mssdfs upgrade` first, or add --upgrade"};
  }
  Superblock target = now;
  target.memory_zone_bytes =
      TRY(NewZoneSize("memory", now.memory_zone_bytes, wanted.memory, kHugePageBytes));
  target.block_zone_bytes =
      TRY(NewZoneSize("block", now.block_zone_bytes, wanted.block, kPageBytes));
  TRY(CheckZoneSizes(target.memory_zone_bytes, target.block_zone_bytes));
  const uint64_t gain = target.memory_zone_bytes - now.memory_zone_bytes;
  if (const uint64_t least = MemoryZone::LeastGrowth(target.memory_zone_bytes);
      gain != 0 && gain < least) {
    return ErrorOf(EINVAL, "a memory zone as large as {} must grow by at least {} at a time",
                   SizeText(now.memory_zone_bytes), SizeText(least));
  }
  target.checksum = ChecksumOf(target);
  return target;
}

Status ProvideZones(Device& device, const Superblock& now, const Superblock& target) {
  std::vector<ZoneFile::Image> images;
  bool remaps = false;
  if (target.memory_zone_bytes != now.memory_zone_bytes) {
    // This finds a module that is too old while nothing has changed.
    TRY(device.memory->Grow(now.memory_zone_bytes));
    remaps = IsImageFile(device.memory_file);
    if (remaps) {
      images.push_back({&device.memory_file, kMemoryImageOffset + target.memory_zone_bytes, true,
                        kMemoryImageOffset + now.memory_zone_bytes});
    } else {
      TRY(CheckMemoryDevice(device, target.memory_zone_bytes));
    }
  }
  if (target.block_zone_bytes != now.block_zone_bytes) {
    if (IsImageFile(device.block_file) && device.back_end != std::string_view("sim")) {
      images.push_back({&device.block_file, target.block_zone_bytes, false, now.block_zone_bytes});
    } else {
      TRY(CheckBlockDevice(device, target.block_zone_bytes));
    }
  }
  TRY(ZoneFile::EnlargeImages(images));
  if (!remaps) return {};
  device.memory = TRY(device.memory_file.MapAsMemoryZone());
  return device.memory->Open();
}

Status FinishGrowth(Storage& storage) {
  MemoryZone& memory = storage.memory();
  const Superblock label = TRY(ReadLabel(storage.block()));
  const Superblock before = TRY(ReadSuperblock(memory));
  if (!IsHalfGrown(before, label)) return {};
  // A killed grower may have left the label in the device's cache alone.
  TRY(storage.block().Flush(Site::kLabelFlush));
  if (before.memory_zone_bytes != label.memory_zone_bytes) {
    TRY(memory.Grow(label.memory_zone_bytes));
    // If there is no room, the new pages go without seals until a mount finds some.
    Ignore(storage.ProvideSeals());
  }
  return storage.Transact([&](Transaction& transaction) -> Status {
    TRY(storage.flash().LockAll(transaction));
    const Superblock stored = TRY(ReadSuperblock(memory));
    if (!IsHalfGrown(stored, label)) return {};
    // No commit is under way now, so this is no torn superblock.
    if (!CheckSuperblock(stored, "the superblock").ok()) {
      return Damaged("the superblock is damaged; `mssdfs fsck --repair` may restore it");
    }
    TRY(storage.flash().AddPages(
        transaction, {stored.block_zone_bytes / kPageBytes, label.block_zone_bytes / kPageBytes}));
    TRY(transaction.Write(kSuperblockAddress, reinterpret_cast<const std::byte*>(&label),
                          kLineBytes));
    return transaction.Commit();
  });
}

Status RecoverAndFinishGrowth(Device& device, const Superblock& superblock) {
  const PinWatch pins(device);
  SoleStorage storage(device, superblock, Seals::Checking::kOn);
  TRY(storage->Recover());
  return FinishGrowth(*storage);
}

Result<bool> GrowDevice(Device& device, ZoneSizes wanted) {
  TRY(FinishUpgrade(device));
  const Superblock now = TRY(IdentifyVolume(device));
  const Superblock target = TRY(PlanGrowth(now, wanted));
  TRY(CheckPairing(device, TRY(Stamps::Read(*device.memory, *device.block, now))));
  TRY(RecoverAndFinishGrowth(device, now));
  if (target == now) return false;
  TRY(ProvideZones(device, now, target));
  TRY(WriteLabel(*device.block, target, Site::kLabelFlush));
  TRY(RecoverAndFinishGrowth(device, target));
  return true;
}

}  // namespace mssdfs
