#include "tools/vm/images.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "tools/common/failure.h"
#include "tools/common/scratch_volume.h"
#include "tools/common/sizes.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/device/alias_lock.h"
#include "ulibfs/space/pairing.h"

namespace mssdfs {
namespace {

constexpr uint64_t kInfoBlockOffset = 4 * kKiB;
constexpr std::string_view kInfoBlockSignature = "NVDIMM_PFN_INFO";
constexpr uint64_t kSmallestZoneBytes = 16 * kMiB;

enum class Accept { kFile, kFileOrDevice };

HostFd OpenLocked(const std::string& path, Accept accept) {
  struct stat status;
  if (stat(path.c_str(), &status) != 0) {
    throw Failure(fmt::format("{}: {}; make a volume with 'mssdfs mkfs'", path, ErrnoText()));
  }
  const bool device = accept == Accept::kFileOrDevice && S_ISBLK(status.st_mode);
  if (!S_ISREG(status.st_mode) && !device) {
    throw Failure(fmt::format("{}: the guest needs an image file here", path));
  }
  // On a block device, O_EXCL refuses one that is mounted.
  HostFd image(open(path.c_str(), O_RDWR | O_CLOEXEC | (device ? O_EXCL : 0)), path);
  if (flock(image.get(), LOCK_EX | LOCK_NB) == 0) {
    const Result<AliasLock> locked = AliasLock::Take(image.get(), path);
    if (!locked.ok()) throw Failure(Describe(locked.error()));
    return image;
  }
  if (errno != EWOULDBLOCK) throw Failure(fmt::format("{}: cannot lock: {}", path, ErrnoText()));
  throw Failure(
      fmt::format("{}: the volume is in use; end the program or guest that has it first", path));
}

void CheckMemoryImage(const HostFd& image, const std::string& path) {
  const uint64_t bytes = image.Size();
  if (bytes < kNamespaceHeaderBytes + kSmallestZoneBytes || bytes % (2 * kMiB) != 0) {
    throw Failure(fmt::format(
        "{}: it has {} bytes, but a memory image is a multiple of 2 MiB, from 18 MiB up; it is "
        "truncated, or is not a volume",
        path, bytes));
  }
  // The guest writes an info block here, which must not destroy somebody's data.
  const std::string header = image.Read(kNamespaceHeaderBytes);
  if (header.compare(kInfoBlockOffset, kInfoBlockSignature.size(), kInfoBlockSignature) != 0 &&
      header.find_first_not_of('\0') != std::string::npos) {
    throw Failure(fmt::format(
        "{}: its first 2 MiB are neither blank nor an NVDIMM namespace's header; it is not a "
        "volume that 'mssdfs mkfs' made",
        path));
  }
}

void CheckBlockImage(const HostFd& image, const std::string& path) {
  if (image.Size() > 0 && image.Size() % (4 * kKiB) == 0) return;
  throw Failure(fmt::format(
      "{}: it has {} bytes, but a block zone is a multiple of 4 KiB; it is truncated, or is not a "
      "volume",
      path, image.Size()));
}

VolumeImages LockImages(const std::string& volume) {
  std::error_code error;
  if (!std::filesystem::is_directory(volume, error)) {
    throw Failure(fmt::format("{}: {}; the guest needs a directory that 'mssdfs mkfs' made", volume,
                              error ? error.message() : ErrnoText(ENOTDIR)));
  }
  const std::string memory = volume + "/memory";
  const std::string block = volume + "/block";
  VolumeImages images = {OpenLocked(memory, Accept::kFile),
                         OpenLocked(block, Accept::kFileOrDevice)};
  CheckMemoryImage(images.memory, memory);
  CheckBlockImage(images.block, block);
  return images;
}

}  // namespace

VolumeImages OpenVolumeImages(const std::string& volume) {
  // The library needs the locks for itself, and must be given only what looks like a volume.
  LockImages(volume);
  if (const Status paired = CheckPairingForGuest(volume); !paired.ok()) {
    throw Failure(fmt::format("{}: {}", volume, Describe(paired.error())));
  }
  return LockImages(volume);
}

VolumeImages MakeScratchImages(uint64_t memory_zone_bytes, uint64_t block_zone_bytes) {
  return OpenVolumeImages(ScratchVolume(memory_zone_bytes, block_zone_bytes).path());
}

void SyncImages(const VolumeImages& images) {
  if (fdatasync(images.memory.get()) != 0 || fdatasync(images.block.get()) != 0) {
    throw Failure("cannot write the volume's images back: " + ErrnoText());
  }
}

PeerImages MakePeerImages(const VolumeImages& volume) {
  // A peer has one device for what the volume keeps in two. The guest's RAM pays for each page of
  // an NVDIMM, so those grow only so far for the block zone's sake.
  const uint64_t memory = volume.memory.Size();
  const uint64_t block = volume.block.Size();
  const uint64_t nvdimm = AlignUp(memory + std::min(block, 4 * kGiB), kGiB);
  const uint64_t disk = AlignUp(memory + block, kGiB);
  return {{HostFd::InMemory("mssdfs-peer", nvdimm), HostFd::InMemory("mssdfs-peer", nvdimm)},
          {HostFd::OnDisk(disk), HostFd::OnDisk(disk)}};
}

}  // namespace mssdfs
