#include "ulibfs/device/device.h"

#include <sys/stat.h>

#include <filesystem>

#include "ulibfs/base/failure.h"
#include "ulibfs/device/block/direct_io.h"
#include "ulibfs/device/block/ring.h"
#include "ulibfs/device/block/uring_block_zone.h"
#include "ulibfs/device/media_health.h"
#include "ulibfs/device/process_neighbours.h"

namespace mssdfs {

void Device::SetDomain(PersistenceDomain found) {
  domain = found;
  if (domain == PersistenceDomain::kCpuCache) memory->persistence().SkipFlushes();
}

Durability Device::DurabilityClass() const {
  return domain == PersistenceDomain::kVolatile ? Durability::kEmulated
                                                : memory->persistence().durability();
}

std::optional<SnapshotPath> SnapshotPath::Parse(const std::string& path) {
  const size_t at = path.find_last_of("@/");
  struct stat status = {};
  if (at == 0 || at == std::string::npos || path[at] != '@' || lstat(path.c_str(), &status) == 0)
    return {};
  return SnapshotPath{path.substr(0, at), path.substr(at + 1)};
}

ZonePaths ZonePaths::OfDirectory(const std::string& volume) {
  const std::filesystem::path directory(volume);
  return {directory / "memory", directory / "block"};
}

Result<ZonePaths> ZonePaths::Of(const std::string& volume) {
  if (const auto snapshot = SnapshotPath::Parse(volume);
      snapshot && access(snapshot->volume.c_str(), F_OK) == 0)
    return kReadOnly;
  struct stat status = {};
  if (stat(volume.c_str(), &status) != 0) {
    if (errno != ENOENT || !volume.starts_with("/dev/mssd")) {
      return SystemFailure("find", "the volume");
    }
    return Error{ENOENT, "there is no such device: see `mssdfs attach`, or use `mssdfs vm`"};
  }
  if (S_ISDIR(status.st_mode)) return OfDirectory(volume);
  if (S_ISSOCK(status.st_mode)) {
    return Error{ENOTDIR, "this is a service's socket: stop the service, and give its volume"};
  }
  if (S_ISBLK(status.st_mode)) {
    return Error{ENOTDIR,
                 "a block device is one zone, not a volume: see `mssdfs attach`, or mkfs's "
                 "--block-path"};
  }
  if (!S_ISCHR(status.st_mode)) {
    return Error{ENOTDIR,
                 "not a volume: give a directory that holds `memory` and `block`, or /dev/mssd0"};
  }
  std::error_code ignored;
  const std::string node = std::filesystem::canonical(volume, ignored);
  return ZonePaths{node, node + "n1"};
}

BlockFallbacks BlockFallbacks::Of(const Device& device) {
  const ZoneFile& file = device.block_file;
  if (file.fd() < 0) return {};
  // An image in memory has no cache to bypass.
  return {Ring::Refusal() != 0, !UsesDirectIo(file.fd()) && !file.InMemory()};
}

Status CheckBlockZone(const ZoneFile& block_file) {
  if (block_file.kind() != ZoneFile::Kind::kImage &&
      block_file.kind() != ZoneFile::Kind::kBlockDevice) {
    return ErrorOf(ENOTBLK, "{} cannot hold a block zone: use a file or a block device",
                   block_file.path());
  }
  return {};
}

Result<Device> MakeDevice(const std::string& volume, ZoneFile memory_file, ZoneFile block_file) {
  TRY(CheckBlockZone(block_file));
  Device device;
  device.volume = volume;
  const bool on_driver = memory_file.kind() == ZoneFile::Kind::kDriver;
  device.back_end = on_driver ? "driver" : "file";
  device.memory = TRY(memory_file.MapAsMemoryZone());
  if (device.memory->persistence().durability() == Durability::kCacheline) {
    device.count_unsafe_shutdowns = CountUnsafeShutdowns;
    device.SetDomain(on_driver ? DomainOfDevice(DirectoryOfDriverMemory())
                               : DomainOfFile(memory_file.fd()));
  }
  StartDirectIo(block_file.fd());
  device.block = std::make_unique<UringBlockZone>(block_file);
  device.neighbours = std::make_unique<ProcessNeighbours>(memory_file.fd(), block_file.fd(),
                                                          block_file.alias_lock());
  device.memory_file = std::move(memory_file);
  device.block_file = std::move(block_file);
  return device;
}

Result<Device> OpenBlockZone(const std::string& volume, ZoneFile::Access access) {
  Device device;
  device.volume = volume;
  device.back_end = "file";
  device.block_file = TRY(ZoneFile::Open(TRY(ZonePaths::Of(volume)).block, access));
  TRY(CheckBlockZone(device.block_file));
  StartDirectIo(device.block_file.fd());
  device.block = std::make_unique<UringBlockZone>(device.block_file);
  return device;
}

Result<Device> OpenDevice(const std::string& volume, ZoneFile::Access access) {
  const ZonePaths paths = TRY(ZonePaths::Of(volume));
  struct stat status = {};
  if (lstat(paths.memory.c_str(), &status) != 0 && errno == ENOENT &&
      lstat(paths.block.c_str(), &status) != 0) {
    return Error{ENOENT, "not formatted: it holds no `memory` and `block`; run `mssdfs mkfs`"};
  }
  ZoneFile memory_file = TRY(ZoneFile::Open(paths.memory, access));
  ZoneFile block_file = TRY(ZoneFile::Open(paths.block, access));
  return MakeDevice(volume, std::move(memory_file), std::move(block_file));
}

}  // namespace mssdfs
