#include "ulibfs/mkfs/mkfs.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <optional>
#include <vector>

#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/device/originals.h"
#include "ulibfs/space/superblock_io.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;

// A mistyped device must not become an image in /dev, which a reboot would lose.
Status CheckIsNoDeviceName(const fs::path& path) {
  std::error_code ignored;
  const std::string name = fs::weakly_canonical(fs::absolute(path, ignored), ignored);
  if (!name.starts_with("/dev/") || name.starts_with("/dev/shm/") ||
      name.starts_with("/dev/hugepages/")) {
    return {};
  }
  return ErrorOf(ENODEV, "there is no device {}: `mssdfs devices` lists them", path.native());
}

// What mkfs has made, which goes again unless it finishes.
class Creations {
 public:
  Creations() = default;
  Creations(const Creations&) = delete;
  Creations& operator=(const Creations&) = delete;
  ~Creations() {
    std::error_code ignored;
    for (auto path = paths_.rbegin(); path != paths_.rend(); ++path) fs::remove(*path, ignored);
  }

  Status MakeDirectory(const fs::path& path) {
    std::error_code ignored;
    if (path.empty() || fs::exists(path, ignored)) return {};
    TRY(CheckIsNoDeviceName(path));
    TRY(MakeDirectory(path.parent_path()));
    if (!path.has_filename()) return {};
    if (mkdir(path.c_str(), 0775) != 0) return SystemFailure("create", path.native());
    paths_.push_back(path);
    return {};
  }

  Status MakeFile(const fs::path& path) {
    std::error_code ignored;
    if (fs::exists(path, ignored)) return {};
    TRY(CheckIsNoDeviceName(path));
    // Whoever can read a zone can read every file, so no umask lets others in.
    if (!UniqueFd(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0660)).valid()) {
      return SystemFailure("create", path.native());
    }
    paths_.push_back(fs::canonical(path, ignored));
    return {};
  }

  // Makes the new names durable, and keeps them.
  Status Keep(const fs::path& volume) {
    std::vector<fs::path> directories{volume};
    for (const fs::path& path : paths_) directories.push_back(path / "..");
    for (const fs::path& path : directories) {
      const UniqueFd directory(open(path.lexically_normal().c_str(), O_DIRECTORY | O_CLOEXEC));
      if (directory.valid() && fsync(directory.get()) != 0 && errno == EIO) {
        return SystemFailure("flush", path.native());
      }
    }
    paths_.clear();
    return {};
  }

 private:
  std::vector<fs::path> paths_;
};

// One zone of the volume to be.
struct Zone {
  const char* name;
  fs::path entry;  // in the volume's directory
  fs::path home;   // where the bytes are: the entry, or what it will link to
  uint64_t bytes;  // 0: the default
  ZoneFile file{};
  std::optional<ZoneFile> replaced{};  // what the entry was, locked until it has been replaced
};

Error WouldOverwrite(const fs::path& path) {
  return ErrorOf(EEXIST, "{} already holds data, perhaps a volume: use --force to overwrite it",
                 path.native());
}

// Opens and locks the zone's file, and overwrites nothing.
Status Claim(Zone& zone, bool force, Creations& creations) {
  std::error_code ignored;
  if (zone.home != zone.entry && fs::exists(fs::symlink_status(zone.entry, ignored)) &&
      !IsSameZone(zone.entry, zone.home)) {
    if (fs::exists(zone.entry, ignored)) {
      zone.replaced = TRY(ZoneFile::Open(zone.entry, ZoneFile::Access::kExclusive));
    }
    if (!force) return WouldOverwrite(zone.entry);
  }
  TRY(creations.MakeFile(zone.home));
  zone.file = TRY(ZoneFile::Open(zone.home, ZoneFile::Access::kExclusive));
  return !force && TRY(zone.file.HoldsData()) ? WouldOverwrite(zone.home) : Status();
}

Status SettleSize(Zone& zone, uint64_t default_bytes, uint64_t unit, uint64_t most) {
  if (zone.file.kind() == ZoneFile::Kind::kImage) {
    zone.bytes = AlignUp(zone.bytes != 0 ? zone.bytes : default_bytes, unit);
    return {};
  }
  const uint64_t capacity = AlignDown(std::min(zone.file.bytes(), most), unit);
  zone.bytes = zone.bytes != 0 ? AlignUp(zone.bytes, unit) : capacity;
  if (zone.bytes <= capacity) return {};
  return ErrorOf(EINVAL, "a {} zone of {} is too large for {}, which has {}", zone.name,
                 SizeText(zone.bytes), zone.home.native(), SizeText(capacity));
}

Status Link(const Zone& zone) {
  if (zone.home == zone.entry || IsSameZone(zone.entry, zone.home)) return {};
  if ((unlink(zone.entry.c_str()) != 0 && errno != ENOENT) ||
      symlink(zone.home.c_str(), zone.entry.c_str()) != 0) {
    return SystemFailure("create the link", zone.entry.native());
  }
  return {};
}

Status CheckOptions(const ulibfs_mkfs_options& options) {
  if (options.mode > ULIBFS_MODE_STRICT) return Error{EINVAL, "the mode must be sync or strict"};
  if (!ValidSplit(options.split)) {
    return ErrorOf(EINVAL, "bad split of {} bytes: use adaptive, or a power of two from 4K to 1M",
                   options.split);
  }
  if (options.spare32 != 0 || std::any_of(std::begin(options.spare), std::end(options.spare),
                                          [](uint64_t word) { return word != 0; })) {
    return Error{EINVAL, "an option is set that this version does not know"};
  }
  // What was asked for is checked before it is rounded.
  return CheckZoneSizes(
      options.memory_zone_bytes != 0 ? options.memory_zone_bytes : kMaxMemoryZoneBytes,
      options.block_zone_bytes != 0 ? options.block_zone_bytes : kMinBlockZoneBytes);
}

Result<ZonePaths> PrepareEntries(const fs::path& volume, const ulibfs_mkfs_options& options,
                                 Creations& creations) {
  std::error_code ignored;
  if (volume.empty()) return Error{ENOENT, "the volume's path is empty"};
  // Without this, a missing module would leave a directory by the device's name.
  if (volume.native().starts_with("/dev/mssd") && !fs::exists(volume, ignored)) {
    return Error{ENODEV, "there is no such device: see `mssdfs attach`, or use `mssdfs vm`"};
  }
  TRY(creations.MakeDirectory(volume));
  if (!fs::is_directory(volume, ignored) &&
      (options.memory_path != nullptr || options.block_path != nullptr)) {
    return Error{EINVAL, "only a volume that is a directory can keep its zones elsewhere"};
  }
  return ZonePaths::Of(volume);
}

fs::path Home(const char* elsewhere, const std::string& entry) {
  std::error_code ignored;
  return elsewhere != nullptr ? fs::absolute(elsewhere, ignored) : fs::path(entry);
}

}  // namespace

Status MakeVolume(const std::string& volume, const ulibfs_mkfs_options& options) {
  TRY(CheckOptions(options));
  Creations creations;
  const ZonePaths entries = TRY(PrepareEntries(volume, options, creations));
  Zone memory{"memory", entries.memory, Home(options.memory_path, entries.memory),
              options.memory_zone_bytes};
  Zone block{"block", entries.block, Home(options.block_path, entries.block),
             options.block_zone_bytes};
  TRY(Claim(memory, options.force != 0, creations));
  if (IsSameZone(memory.home, block.home))
    return Error{EINVAL, "the two zones cannot share a file"};
  TRY(Claim(block, options.force != 0, creations));
  TRY(CheckBlockZone(block.file));
  TRY(SettleSize(memory, 1 * kGiB, kHugePageBytes, kMaxMemoryZoneBytes));
  TRY(SettleSize(block, 4 * kGiB, kPageBytes, kMaxBlockZoneBytes));
  TRY(CheckZoneSizes(memory.bytes, block.bytes));
  const Superblock superblock =
      TRY(NewSuperblock(memory.bytes, block.bytes, Mode{options.mode}, options.split));

  std::vector<ZoneFile::Image> images{{&memory.file, kMemoryImageOffset + memory.bytes, true},
                                      {&block.file, block.bytes, false}};
  std::erase_if(images,
                [](const auto& image) { return image.file->kind() != ZoneFile::Kind::kImage; });
  TRY(ZoneFile::MakeImages(images, [&](uint64_t done, uint64_t total) -> Status {
    if (options.progress == nullptr || options.progress(options.context, done, total) == 0) {
      return {};
    }
    return Error{ECANCELED, "it was interrupted"};
  }));
  Device device = TRY(MakeDevice(volume, std::move(memory.file), std::move(block.file)));
  TRY(FormatDevice(device, superblock));
  TRY(Link(memory));
  TRY(Link(block));
  return creations.Keep(volume);
}

}  // namespace mssdfs
