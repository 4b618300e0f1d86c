#include "ulibfs/device/zone_file.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <linux/mman.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <vector>

#include "kdriver/mssd_ioctl.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/device/block/direct_io.h"
#include "ulibfs/device/byte_locks.h"
#include "ulibfs/device/memory/driver_memory_zone.h"
#include "ulibfs/device/memory/local_memory_zone.h"
#include "ulibfs/format/superblock.h"

namespace mssdfs {
namespace {

// Whether a file system, the module or the like has claimed a block device, or a partition of it.
// Another process's own test is a claim too, but a short one.
bool IsClaimed(const std::string& path) {
  constexpr int kAttempts = 50;
  for (int attempt = 0; attempt < kAttempts; attempt++) {
    if (UniqueFd(open(path.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC)).valid() || errno != EBUSY) {
      return false;
    }
    usleep(4000);
  }
  return true;
}

// udev locks a block device for a moment whenever a writer has closed it, to look at it again.
bool Lock(const ZoneFile& file, int operation) {
  int retries = file.kind() == ZoneFile::Kind::kBlockDevice ? 300 : 0;
  while (flock(file.fd(), operation | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK || retries-- == 0) return false;
    usleep(10'000);
  }
  return true;
}

Interval ReaderByteOf(uint32_t id) { return OneByte(kReaderByte + id * kBytesPerSnapshot); }

Error OpenFailure(const std::string& path) {
  if (errno != EACCES) return SystemFailure("open", path);
  if (!path.starts_with("/dev/mssd")) {
    struct stat status = {};
    if (stat(path.c_str(), &status) != 0) {
      return ErrorOf(EACCES, "cannot open {}: {}; this user may not enter a directory on its way",
                     path, Describe({EACCES}));
    }
    return ErrorOf(
        EACCES,
        "cannot open {}: {}; it has owner {}, group {} and mode {:o}: give both zones to "
        "this user with chown, or to one of its groups with chgrp and chmod 660",
        path, Describe({EACCES}), status.st_uid, status.st_gid, status.st_mode & 0777);
  }
  return ErrorOf(EACCES, "cannot open {}: {}; its users are those of the group mssd", path,
                 Describe({EACCES}));
}

// The kernel's read-ahead makes folios of up to 2 MiB, and msync writes a dirty one whole. With
// both of these hints a fault still reads a window ahead, but into single pages.
void KeepFoliosSmall(int fd, const Mapping& mapping) {
  posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
  madvise(mapping.data(), mapping.bytes(), MADV_SEQUENTIAL);
}

}  // namespace

Result<ZoneFile> ZoneFile::Open(const std::string& path, Access access) {
  ZoneFile file;
  file.path_ = path;
  file.writable_ = access != Access::kExclusiveReadOnly;
  const int flags = (file.writable_ ? O_RDWR : O_RDONLY) | O_CLOEXEC | O_NOCTTY;
  file.fd_ = UniqueFd(open(path.c_str(), flags));
  // A program that has closed its standard output must not print into the volume.
  if (file.fd_.valid() && file.fd() <= STDERR_FILENO) {
    file.fd_ = UniqueFd(fcntl(file.fd(), F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
  }
  if (!file.fd_.valid()) return OpenFailure(path);
  TRY(file.Identify());
  const bool shared = access == Access::kShared;
  if (access != Access::kSnapshots && !Lock(file, shared ? LOCK_SH : LOCK_EX)) {
    if (errno != EWOULDBLOCK) return SystemFailure("lock", path);
    return ErrorOf(EBUSY, "{} is in use by {}", path,
                   shared ? "mkfs, fsck or a guest: wait until it has finished; or by `mssdfs "
                            "serve`: give its socket instead"
                          : "another process: unmount the volume first");
  }
  if (access == Access::kExclusive && TRY(FindByteLock(file.fd(), kSnapshotReaderBytes)))
    return ErrorOf(EBUSY, "{} is in use: a snapshot is open, so unmount that first", path);
  if (file.kind_ == Kind::kBlockDevice && IsClaimed(path)) {
    return ErrorOf(EBUSY,
                   "{} is in use by the kernel: it is mounted, attached as /dev/mssd0, or part of "
                   "another device",
                   path);
  }
  file.alias_lock_ = TRY(AliasLock::Take(file.fd(), path));
  return file;
}

Status ZoneFile::AdmitSnapshotReaders() const {
  return SetByteLock(fd(), OneByte(kServedByte), F_RDLCK) ? Status() : SystemFailure("lock", path_);
}

// Open takes its flock and then looks for readers, and this does the reverse.
Status ZoneFile::HoldSnapshot(uint32_t id) const {
  if (!SetByteLock(fd(), ReaderByteOf(id), F_RDLCK))
    return Error{EBUSY, "the snapshot is being deleted"};
  if (TRY(FindByteLock(fd(), OneByte(kServedByte)))) return {};
  if (Lock(*this, LOCK_SH) && flock(fd(), LOCK_UN) == 0) return {};
  return ErrorOf(EBUSY, "{} is in use by mkfs, fsck or a guest: wait until it has finished", path_);
}

Status ZoneFile::ClaimSnapshot(uint32_t id) const {
  if (fd() < 0 || SetByteLock(fd(), ReaderByteOf(id), F_WRLCK)) return {};
  return Error{EBUSY, "the snapshot is in use: unmount it, or end what `mssdfs run` runs on it"};
}

void ZoneFile::LetGoSnapshot(uint32_t id) const { SetByteLock(fd(), ReaderByteOf(id), F_UNLCK); }

Status ZoneFile::Identify() {
  struct stat status = {};
  if (fstat(fd(), &status) != 0) return SystemFailure("examine", path_);
  if (S_ISREG(status.st_mode)) {
    bytes_ = status.st_size;
    return {};
  }
  if (S_ISBLK(status.st_mode)) {
    kind_ = Kind::kBlockDevice;
    return ioctl(fd(), BLKGETSIZE64, &bytes_) == 0 ? Status() : SystemFailure("measure", path_);
  }
  std::error_code ignored;
  const std::filesystem::path node = std::filesystem::canonical(
      fmt::format("/sys/dev/char/{}:{}", major(status.st_rdev), minor(status.st_rdev)), ignored);
  const std::string name = S_ISCHR(status.st_mode) ? node.filename() : "";
  if (name.starts_with("dax") && std::ifstream(node / "size") >> bytes_) {
    kind_ = Kind::kDeviceDax;
    return {};
  }
  mssd_info info{};
  if (!name.starts_with("mssd") || ioctl(fd(), MSSD_IOC_INFO, &info) != 0) {
    return ErrorOf(ENODEV, "{} is not a file, a block device, device-DAX or an M-SSD", path_);
  }
  kind_ = Kind::kDriver;
  bytes_ = info.zone_bytes;
  return {};
}

bool IsInRam(int fd) {
  struct statfs holder = {};
  return fstatfs(fd, &holder) == 0 &&
         (holder.f_type == TMPFS_MAGIC || holder.f_type == RAMFS_MAGIC ||
          holder.f_type == HUGETLBFS_MAGIC);
}

bool ZoneFile::InMemory() const { return kind_ == Kind::kImage && IsInRam(fd()); }

Result<bool> ZoneFile::HoldsData() const {
  if (kind_ == Kind::kImage || bytes_ == 0) return bytes_ != 0;
  const uint64_t base = kind_ == Kind::kDriver ? MSSD_ZONE_WINDOW : 0;
  const uint64_t tail = AlignDown(SubtractOrZero(bytes_, kHugePageBytes), kHugePageBytes);
  for (const auto& [from, to] :
       {std::pair{uint64_t{0}, std::min(bytes_, kHugePageBytes)}, std::pair{tail, bytes_}}) {
    const auto part = Mapping::OfFile(fd(), base + from, to - from, PROT_READ, MAP_SHARED);
    if (!part.ok()) {
      return ErrorOf(part.code(), "cannot read {}: {}", path_, Describe(part.error()));
    }
    if (std::any_of(part->data(), part->data() + part->bytes(),
                    [](std::byte value) { return value != std::byte{0}; })) {
      return true;
    }
  }
  return false;
}

Status ZoneFile::CheckRoom(const Image& image, std::span<const Image> all) {
  struct stat own = {};
  struct statfs holder = {};
  if (fstat(image.file->fd(), &own) != 0 || fstatfs(image.file->fd(), &holder) != 0) {
    return SystemFailure("examine", image.file->path());
  }
  uint64_t needed = 0;
  uint64_t room = (geteuid() == 0 ? holder.f_bfree : holder.f_bavail) * holder.f_bsize;
  for (const Image& other : all) {
    struct stat status = {};
    if (fstat(other.file->fd(), &status) != 0 || status.st_dev != own.st_dev) continue;
    if (other.kept_bytes == 0) room += status.st_blocks * 512;
    needed += SubtractOrZero(other.bytes, other.kept_bytes == 0 ? 0 : status.st_size);
  }
  if (holder.f_blocks == 0 || needed <= room) return {};
  if (image.kept_bytes != 0) {
    return ErrorOf(ENOSPC,
                   "growing needs {} more on the file system of {}, which has only {} free: make "
                   "room there, or give a smaller size",
                   SizeText(needed), image.file->path(), SizeText(room));
  }
  return ErrorOf(
      ENOSPC,
      "the volume needs {} on the file system of {}, which has only {} free: give smaller "
      "sizes, or put a zone elsewhere with --memory-path or --block-path",
      SizeText(needed), image.file->path(), SizeText(room));
}

Status ZoneFile::MakeImages(std::span<const Image> images, Progress progress) {
  uint64_t total = 0;
  for (const Image& image : images) {
    TRY(CheckRoom(image, images));
    total += BytesToFill(image);
  }
  TRY(progress(0, total));
  for (const Image& image : images) {
    if (ftruncate(image.file->fd(), 0) != 0) return SystemFailure("empty", image.file->path());
  }
  uint64_t done = 0;
  for (const Image& image : images) {
    TRY(image.file->Fill(image, [&](uint64_t bytes) { return progress(done + bytes, total); }));
    done += BytesToFill(image);
  }
  return {};
}

Status ZoneFile::EnlargeImages(std::span<const Image> images) {
  std::vector<off_t> lengths;
  for (const Image& image : images) {
    TRY(CheckRoom(image, images));
    lengths.push_back(lseek(image.file->fd(), 0, SEEK_END));
    if (lengths.back() < 0) return SystemFailure("measure", image.file->path());
  }
  Status status;
  for (size_t i = 0; i < images.size() && status.ok(); i++) {
    Image image = images[i];
    image.bytes = std::max<uint64_t>(image.bytes, lengths[i]);
    status = image.file->Fill(image, [](uint64_t /*bytes*/) { return Status(); });
  }
  for (size_t i = 0; i < images.size() && !status.ok(); i++) {
    // An image that stays longer does no harm, so the first failure is the one to tell.
    if (ftruncate(images[i].file->fd(), lengths[i]) == 0) images[i].file->bytes_ = lengths[i];
  }
  return status;
}

// An older module refuses, and the zone then seems too small.
void ZoneFile::RescanBlockZone() const {
  if (kind_ == Kind::kDriver) ioctl(fd(), MSSD_IOC_RESCAN);
}

uint64_t ZoneFile::BytesToFill(const Image& image) {
  const uint64_t bytes = image.bytes - image.kept_bytes;
  // Memory for a block zone is taken as it is written, where running out is an error and no fault.
  if (image.file->InMemory()) return image.for_mapping ? bytes : 0;
  // The first write to an extent that is allocated but unwritten costs a commit of the host's
  // journal. Past the limit that is paid as the zone fills, so that mkfs takes seconds at any size.
  return std::min(bytes, 4 * kGiB);
}

Status ZoneFile::Fill(const Image& image, Filled filled) {
  bytes_ = image.bytes;
  if (ftruncate(fd(), static_cast<off_t>(bytes_)) != 0) return SystemFailure("resize", path_);
  const uint64_t bytes = BytesToFill(image);
  if (bytes == 0) return {};
  if (InMemory()) TRY(GatherHugePages(image.kept_bytes, filled));
  TRY(Allocate(image.kept_bytes));
  return InMemory() ? filled(bytes) : WriteZeros(image.kept_bytes, bytes, filled);
}

Status ZoneFile::Allocate(uint64_t from) const {
  const uint64_t bytes = bytes_ - from;
  if (TEMP_FAILURE_RETRY(fallocate(fd(), 0, static_cast<off_t>(from), static_cast<off_t>(bytes))) ==
          0 ||
      errno == EOPNOTSUPP) {
    return {};
  }
  return SystemFailure(fmt::format("allocate {} for", SizeText(bytes)), path_);
}

Status ZoneFile::WriteZeros(uint64_t from, uint64_t bytes, Filled filled) const {
  // Real huge pages. Written as 4 KiB segments, an image stays slow on some virtual disks.
  const Mapping zeros = TRY(Mapping::OfHugeZeros(8 * kMiB));
  std::memset(zeros.data(), 0, zeros.bytes());
  const int flags = fcntl(fd(), F_GETFL);
  StartDirectIo(fd());
  for (uint64_t done = 0; done < bytes;) {
    const ssize_t written = TransferOrFallBack(fd(), [&] {
      return pwrite(fd(), zeros.data(), std::min(zeros.bytes(), bytes - done),
                    static_cast<off_t>(from + done));
    });
    if (written <= 0) return SystemFailure("write", path_);
    done += written;
    TRY(filled(done));
  }
  fcntl(fd(), F_SETFL, flags);
  return fsync(fd()) == 0 ? Status() : SystemFailure("flush", path_);
}

// Later mappings keep the huge pages, and so take one fault for 2 MiB instead of 512. Before
// Linux 6.1 this does nothing.
Status ZoneFile::GatherHugePages(uint64_t from, Filled filled) const {
  const auto image = Mapping::OfFile(fd(), 0, bytes_, PROT_READ | PROT_WRITE, MAP_SHARED);
  for (uint64_t at = from; image.ok() && at < bytes_; at += kHugePageBytes) {
    // The kernel collapses only a range that has a page, and fills in the others itself.
    if (fallocate(fd(), 0, static_cast<off_t>(at), kPageBytes) != 0) break;
    (void)*static_cast<volatile std::byte*>(image->data() + at);
    if (madvise(image->data() + at, kHugePageBytes, MADV_COLLAPSE) != 0 && errno != EAGAIN) break;
    TRY(filled(at - from));
  }
  return {};
}

Result<std::unique_ptr<MemoryZone>> ZoneFile::MapAsMemoryZone() const {
  if (kind_ == Kind::kDriver) return DriverMemoryZone::Map(fd(), path_);
  const uint64_t offset = kind_ == Kind::kImage ? kMemoryImageOffset : 0;
  const uint64_t bytes = AlignDown(SubtractOrZero(bytes_, offset), kHugePageBytes);
  if (bytes == 0) {
    return ErrorOf(EINVAL, "{} is truncated, or was never formatted: it has only {}", path_,
                   SizeText(bytes_));
  }
  // A store to a hole of a sparse copy would be SIGBUS once the host's file system is full.
  // On tmpfs so would a load.
  struct stat status = {};
  const uint64_t holes = kind_ == Kind::kImage && fstat(fd(), &status) == 0
                             ? SubtractOrZero(bytes_, status.st_blocks * 512)
                             : 0;
  if (holes != 0 && writable_) TRY(Allocate(0));
  struct statfs host = {};
  if (holes != 0 && !writable_ && InMemory() && fstatfs(fd(), &host) == 0 && host.f_blocks != 0 &&
      host.f_bavail * host.f_bsize < holes) {
    return ErrorOf(ENOSPC, "{} has holes, and its file system lacks the {} to read them", path_,
                   SizeText(holes));
  }

  const int protection = writable_ ? PROT_READ | PROT_WRITE : PROT_READ;
  Durability durability = Durability::kCacheline;
  auto mapping = Mapping::OfFile(fd(), offset, bytes, protection, MAP_SHARED_VALIDATE | MAP_SYNC);
  if (!mapping.ok()) {
    if (kind_ != Kind::kDeviceDax) {
      durability = InMemory() ? Durability::kEmulated : Durability::kPage;
    }
    mapping = Mapping::OfFile(fd(), offset, bytes, protection, MAP_SHARED);
  }
  if (!mapping.ok()) {
    return ErrorOf(mapping.code(), "cannot map {}: {}", path_, Describe(mapping.error()));
  }
  if (durability == Durability::kPage) KeepFoliosSmall(fd(), *mapping);
  return {std::make_unique<LocalMemoryZone>(mapping.Take(), durability)};
}

}  // namespace mssdfs
