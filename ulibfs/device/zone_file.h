#ifndef ULIBFS_DEVICE_ZONE_FILE_H_
#define ULIBFS_DEVICE_ZONE_FILE_H_

#include <cstdint>
#include <memory>
#include <string>

#include "ulibfs/base/result.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/memory_zone.h"

namespace mssdfs {

// The file or device node that holds one zone.
class ZoneFile {
 public:
  enum class Kind { kImage, kBlockDevice, kDeviceDax, kDriver };
  // Mounts share a zone. mkfs, fsck and a guest each need it to themselves.
  enum class Access { kShared, kExclusive };

  static Result<ZoneFile> Open(const std::string& path, Access access);

  const std::string& path() const { return path_; }
  int fd() const { return fd_.get(); }
  Kind kind() const { return kind_; }
  uint64_t bytes() const { return bytes_; }

  // Whether the start of the zone holds anything.
  Result<bool> HoldsData() const;

  // Empties an image and gives it this size, with all of its space allocated.
  Status MakeImage(uint64_t bytes, bool for_mapping);

  // Bypasses the page cache where the file system allows it.
  void UseDirectIo() const;
  Result<std::unique_ptr<MemoryZone>> MapAsMemoryZone() const;

 private:
  Status Identify();
  bool InMemory() const;
  Status Allocate() const;
  Status WriteZeros() const;
  void GatherHugePages() const;

  std::string path_;
  UniqueFd fd_;
  Kind kind_ = Kind::kImage;
  uint64_t bytes_ = 0;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_ZONE_FILE_H_
