#include "ulibfs/mkfs/rollback.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <filesystem>

#include "ulibfs/base/failure.h"
#include "ulibfs/space/pairing.h"
#include "ulibfs/space/snapshots/restore.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

// A link whose target has gone, as from tmpfs at a reboot, gets its target back. The image is for
// those who may use the block zone.
Status CreateMemoryImage(const std::string& path, const ZoneFile& block_file) {
  std::error_code ignored;
  if (std::filesystem::exists(path, ignored)) return {};
  const std::string target = std::filesystem::read_symlink(path, ignored);
  if (target.starts_with("/dev/") && !target.starts_with("/dev/shm/"))
    return ErrorOf(ENOENT,
                   "the memory zone's device {} is missing: bring it back, or link {} to another",
                   target, path);
  struct stat block = {};
  const UniqueFd made(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
  if (!made.valid() || fstat(block_file.fd(), &block) != 0) return SystemFailure("create", path);
  // Only root can give it away.
  if (fchown(made.get(), block.st_uid, block.st_gid) != 0 && errno != EPERM)
    return SystemFailure("change", path);
  return fchmod(made.get(), block.st_mode & 0666) == 0 ? Status() : SystemFailure("change", path);
}

Status CheckIsNotForeign(const ZoneFile& file, const Superblock& label) {
  const Result<std::unique_ptr<MemoryZone>> memory = file.MapAsMemoryZone();
  if (!memory.ok() || !(*memory)->Open().ok()) return {};
  const Result<Superblock> found = ReadSuperblock(**memory);
  if (!found.ok() || !CheckSuperblock(*found, "the superblock").ok() || found->uuid == label.uuid)
    return {};
  return ErrorOf(EEXIST, "{} is the memory zone of another volume: remove the link to it first",
                 file.path());
}

Status ProvideMemoryZone(Device& device, const Superblock& label) {
  const std::string path = TRY(ZonePaths::Of(device.volume)).memory;
  TRY(CreateMemoryImage(path, device.block_file));
  device.memory_file = TRY(ZoneFile::Open(path, ZoneFile::Access::kExclusive));
  ZoneFile& file = device.memory_file;
  TRY(CheckIsNoLinkedCopy(device));
  TRY(CheckIsNotForeign(file, label));
  const ZoneFile::Image image{&file, kMemoryImageOffset + label.memory_zone_bytes, true};
  if (file.kind() == ZoneFile::Kind::kImage && file.bytes() < image.bytes)
    TRY(ZoneFile::MakeImages({&image, 1},
                             [](uint64_t /*done*/, uint64_t /*total*/) { return Status(); }));
  device.memory = TRY(file.MapAsMemoryZone());
  if (device.memory->media().size() >= label.memory_zone_bytes) return {};
  return ErrorOf(ENOSPC, "{} is smaller than the volume's memory zone", path);
}

}  // namespace

Status RollBackVolume(const std::string& volume, std::string_view name) {
  Device device = TRY(OpenBlockZone(volume, ZoneFile::Access::kExclusive));
  return RollBack(device, name,
                  [&](const Superblock& label) { return ProvideMemoryZone(device, label); });
}

}  // namespace mssdfs
