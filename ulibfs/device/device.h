#ifndef ULIBFS_DEVICE_DEVICE_H_
#define ULIBFS_DEVICE_DEVICE_H_

#include <memory>
#include <optional>
#include <string>

#include "ulibfs/device/block/block_zone.h"
#include "ulibfs/device/memory/memory_zone.h"
#include "ulibfs/device/neighbours.h"
#include "ulibfs/device/persistence_domain.h"
#include "ulibfs/device/zone_file.h"

namespace mssdfs {

inline constexpr Error kReadOnly{EROFS, "a snapshot cannot be changed"};

// An M-SSD, real or not. The layers above see nothing else of the platform.
struct Device {
  bool read_only() const { return snapshot != 0; }
  // Notes the domain, and has the memory zone do no more than that needs. It comes before any
  // store.
  void SetDomain(PersistenceDomain found);
  // The class that users are told. Volatile DAX memory is driven like any, and promises as tmpfs.
  Durability DurabilityClass() const;

  // These are empty where the zones are not in files.
  ZoneFile memory_file;
  ZoneFile block_file;
  std::string volume;  // its directory or device, as it was given

  const char* back_end = "";
  uint32_t snapshot = 0;               // the id of the one that it shows, if any
  std::unique_ptr<Recorder> recorder;  // the memory zone's, where that is part of the device
  std::unique_ptr<MemoryZone> memory;
  std::unique_ptr<BlockZone> block;
  std::unique_ptr<Neighbours> neighbours;
  PersistenceDomain domain = PersistenceDomain::kNone;
  // Null unless the memory zone is persistent memory.
  std::optional<uint64_t> (*count_unsafe_shutdowns)(const ZoneFile& memory_file) = nullptr;
};

// A VOL that is spelled VOL@NAME.
struct SnapshotPath {
  // Nothing if the path exists, or has no @ in its last name.
  static std::optional<SnapshotPath> Parse(const std::string& path);

  std::string volume;
  std::string name;
};

// Where a volume's zones are: `memory` and `block` in its directory, or the driver's two nodes.
struct ZonePaths {
  static ZonePaths OfDirectory(const std::string& volume);
  static Result<ZonePaths> Of(const std::string& volume);

  std::string memory;
  std::string block;
};

// What the calling thread's block path does without.
struct BlockFallbacks {
  static BlockFallbacks Of(const Device& device);

  bool no_io_uring = false;
  bool no_direct_io = false;
};

// Fails unless a file of this kind can hold a block zone.
Status CheckBlockZone(const ZoneFile& block_file);
// The device keeps its files, and the locks on them, until its end. Neither call reads the volume.
Result<Device> MakeDevice(const std::string& volume, ZoneFile memory_file, ZoneFile block_file);
// The same, with no memory zone and no neighbours yet.
Result<Device> OpenBlockZone(const std::string& volume, ZoneFile::Access access);
Result<Device> OpenDevice(const std::string& volume, ZoneFile::Access access);

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_DEVICE_H_
