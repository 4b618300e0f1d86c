#ifndef ULIBFS_DEVICE_ZONE_FILE_H_
#define ULIBFS_DEVICE_ZONE_FILE_H_

#include <cstdint>
#include <memory>
#include <span>
#include <string>

#include "ulibfs/base/function_ref.h"
#include "ulibfs/base/result.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/device/alias_lock.h"
#include "ulibfs/device/memory/memory_zone.h"

namespace mssdfs {

// Returns whether an open file or directory is on tmpfs or the like.
bool IsInRam(int fd);

// The file or device node that holds one zone.
class ZoneFile {
 public:
  enum class Kind { kImage, kBlockDevice, kDeviceDax, kDriver };
  // Mounts share a zone. mkfs, fsck and a guest each need it to themselves. Whoever reads only
  // snapshots takes no flock, and so can work beside a service.
  enum class Access { kShared, kExclusive, kExclusiveReadOnly, kSnapshots };

  // Takes the flock that `access` asks for and an AliasLock, which last as long as the open file.
  static Result<ZoneFile> Open(const std::string& path, Access access);

  const std::string& path() const { return path_; }
  int fd() const { return fd_.get(); }
  Kind kind() const { return kind_; }
  uint64_t bytes() const { return bytes_; }
  const AliasLock& alias_lock() const { return alias_lock_; }

  // For a block zone. Lets snapshots be read, though this process has the volume to itself.
  Status AdmitSnapshotReaders() const;
  // The first keeps a snapshot from being deleted, and the second from being opened. Each fails
  // with EBUSY while the other lasts, which is until the file is closed or the snapshot let go.
  Status HoldSnapshot(uint32_t id) const;
  Status ClaimSnapshot(uint32_t id) const;
  void LetGoSnapshot(uint32_t id) const;

  // Returns whether it is an image on tmpfs or the like.
  bool InMemory() const;
  // Returns whether it holds anything. Only the ends of a device are read, where signatures lie.
  Result<bool> HoldsData() const;

  // An image to be made, in the place of what a file holds from `kept_bytes` on.
  struct Image {
    ZoneFile* file;
    uint64_t bytes;
    bool for_mapping;
    uint64_t kept_bytes = 0;
  };
  // Empties the files, which the caller has to itself, and allocates their new sizes if they fit.
  // `progress` is told how many bytes of how many are done, and stops the work by failing.
  using Progress = FunctionRef<Status(uint64_t done, uint64_t total)>;
  static Status MakeImages(std::span<const Image> images, Progress progress);
  // The same for files whose kept bytes may be in use. No file gets shorter, and after a failure
  // each has its old length.
  static Status EnlargeImages(std::span<const Image> images);
  // Has the driver look for an enlarged block zone. It does nothing for another kind of file.
  void RescanBlockZone() const;

  Result<std::unique_ptr<MemoryZone>> MapAsMemoryZone() const;

 private:
  Status Identify();

  static Status CheckRoom(const Image& image, std::span<const Image> all);
  // How much of the image Fill writes. It tells `filled` how far it has got.
  static uint64_t BytesToFill(const Image& image);
  using Filled = FunctionRef<Status(uint64_t bytes)>;
  Status Fill(const Image& image, Filled filled);
  Status Allocate(uint64_t from) const;
  Status WriteZeros(uint64_t from, uint64_t bytes, Filled filled) const;
  Status GatherHugePages(uint64_t from, Filled filled) const;

  std::string path_;
  UniqueFd fd_;
  AliasLock alias_lock_;
  Kind kind_ = Kind::kImage;
  uint64_t bytes_ = 0;
  bool writable_ = true;
};

}  // namespace mssdfs

#endif  // ULIBFS_DEVICE_ZONE_FILE_H_
