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

// Only root can give a file away, but a member of the group can still give it that.
Status GiveAccess(const std::string& path, int flags, const FileAccess& access) {
  const UniqueFd file(open(path.c_str(), flags | O_CLOEXEC, 0600));
  if (!file.valid()) return SystemFailure("create", path);
  const bool has_group = fchown(file.get(), access.owner, access.group) == 0 ||
                         fchown(file.get(), -1, access.group) == 0;
  // What was meant for one group is not given to another.
  const mode_t mode = has_group ? access.mode : access.mode & ~S_IRWXG;
  return fchmod(file.get(), mode) == 0 ? Status() : SystemFailure("change", path);
}

Status ProvideDirectory(const std::filesystem::path& path, const FileAccess& access) {
  std::error_code ignored;
  if (path.empty() || std::filesystem::exists(path, ignored)) return {};
  TRY(ProvideDirectory(path.parent_path(), {geteuid(), getegid(), 0755}));
  if (mkdir(path.c_str(), 0700) != 0) return SystemFailure("create", path.native());
  return GiveAccess(path, O_DIRECTORY | O_NOFOLLOW, access);
}

// A link whose target has gone, as from tmpfs at a reboot, gets its target back, and the
// directories that lead to it.
Status CreateMemoryImage(const std::string& path, const ZoneFile& block_file,
                         const ShutdownMark* mark) {
  std::error_code ignored;
  // An empty one may be from an attempt that was cut short.
  if (std::filesystem::exists(path, ignored) && std::filesystem::file_size(path, ignored) != 0)
    return {};
  const std::string target = std::filesystem::read_symlink(path, ignored);
  if (target.starts_with("/dev/") && !target.starts_with("/dev/shm/"))
    return ErrorOf(ENOENT,
                   "the memory zone's device {} is missing: bring it back, or link {} to another",
                   target, path);
  struct stat block = {};
  if (fstat(block_file.fd(), &block) != 0) return SystemFailure("examine", block_file.path());
  const FileAccess like_block{block.st_uid, block.st_gid, block.st_mode & 0666};
  TRY(ProvideDirectory((std::filesystem::path(path).parent_path() / target).parent_path(),
                       mark ? mark->directory : FileAccess{block.st_uid, block.st_gid, 0755}));
  return GiveAccess(path, O_RDWR | O_CREAT, mark ? mark->image : like_block);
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

Status ProvideMemoryZone(Device& device, const Superblock& label, const ShutdownMark* mark) {
  const std::string path = TRY(ZonePaths::Of(device.volume)).memory;
  TRY(CreateMemoryImage(path, device.block_file, mark));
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
  return RollBackVolume(device, name, nullptr);
}

Status RollBackVolume(Device& device, std::string_view name, const ShutdownMark* mark) {
  return RollBack(device, name,
                  [&](const Superblock& label) { return ProvideMemoryZone(device, label, mark); });
}

}  // namespace mssdfs
