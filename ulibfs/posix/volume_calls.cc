// The C API: making, mounting and describing volumes.
#include "ulibfs/base/size_text.h"
#include "ulibfs/data/file/watermarks.h"
#include "ulibfs/format/directory.h"
#include "ulibfs/posix/mkfs.h"
#include "ulibfs/posix/open_close.h"
#include "ulibfs/remote/socket.h"

namespace mssdfs {
namespace {

constexpr Error kNullPath{EFAULT, "the path is a null pointer"};

Result<ulibfs_volume_info> Inform(Mount& mount) {
  TRY(mount.ReapDeadClients());
  Storage& storage = mount.storage;
  const Transaction locked = TRY(storage.journal.Begin());
  const WrittenBytes written = mount.Written();
  ulibfs_volume_info info{};
  info.format_version = storage.superblock.version;
  info.mode = static_cast<uint32_t>(storage.superblock.mode);
  info.split = mount.files.context().split;
  info.durability = DurabilityName(storage.memory.persistence().durability());
  info.back_end = mount.device.back_end;
  info.memory_zone = {storage.memory.bytes(), storage.memory.free_bytes()};
  info.block_zone = {storage.superblock.block_zone_bytes,
                     TRY(storage.flash.UnneededPages()) * kPageBytes};
  info.byte_path_bytes = written.byte_path;
  info.block_path_bytes = written.block_path;
  info.written_back_bytes = written.written_back;
  info.inodes = SubtractOrZero(TRY(locked.Load<SlotTableHeader>(storage.inodes.header())).used, 1);
  info.cache = {mount.cache.bytes(), SubtractOrZero(mount.cache.bytes(), mount.cache.used_bytes())};
  info.write_back_errors = mount.write_back.errors();
  return info;
}

// `Figures` is struct statfs or struct statvfs, which share most of their names.
template <typename Figures>
Status Measure(Mount& mount, int dirfd, const char* path, Figures* out) {
  if (dirfd == AT_FDCWD && path == nullptr) return kNullPath;
  TRY(ResolveConsistently(mount, dirfd, path, path == nullptr ? AT_EMPTY_PATH : 0));
  if (out == nullptr) return kNullBuffer;
  const ulibfs_volume_info info = TRY(Inform(mount));
  const uint64_t memory_for_data =
      SubtractOrZero(info.memory_zone.free_bytes, Watermarks(mount.storage).metadata());
  const uint64_t id = mount.storage.superblock.hash_seed;
  *out = {};
  out->f_bsize = out->f_frsize = kPageBytes;
  out->f_blocks = (info.memory_zone.bytes + info.block_zone.bytes) / kPageBytes;
  out->f_bfree =
      info.memory_zone.free_bytes / kPageBytes + TRY(mount.storage.flash.UncreditedPages());
  out->f_bavail = memory_for_data / kPageBytes + TRY(mount.storage.flash.UnclaimedPages());
  // An inode, and a line in a directory.
  out->f_ffree = SubtractOrZero(info.memory_zone.free_bytes, mount.storage.journal.KeptBytes()) /
                 (kSlotBytes + kLineBytes);
  out->f_files = info.inodes + out->f_ffree;
  std::memcpy(&out->f_fsid, &id, sizeof(id));
  if constexpr (std::is_same_v<Figures, struct statfs>) {
    out->f_type = static_cast<uint32_t>(kSuperblockMagic);
    out->f_namelen = kMaxNameBytes;
    out->f_flags = ST_NOATIME | ST_SYNCHRONOUS;
  } else {
    out->f_favail = out->f_ffree;
    out->f_namemax = kMaxNameBytes;
    out->f_flag = ST_NOATIME | ST_SYNCHRONOUS;
  }
  return {};
}

template <typename Figures>
constexpr remote::Op kMeasuring =
    std::is_same_v<Figures, struct statfs> ? remote::Op::kStatfs : remote::Op::kStatvfs;

template <typename Figures>
int MeasureByPath(ulibfs_volume* volume, const char* path, Figures* out) {
  if (IsServed(volume)) {
    return served::ForwardInt(
        volume, {"statfs", path},
        {.op = kMeasuring<Figures>, .path = path, .output = out, .output_room = sizeof(*out)});
  }
  return Call(volume, {"statfs", path},
              [&](Mount& mount) { return Measure(mount, AT_FDCWD, path, out); });
}

template <typename Figures>
int MeasureByDescriptor(ulibfs_volume* volume, int fd, Figures* out) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"fstatfs"},
                              {.op = kMeasuring<Figures>,
                               .options = remote::kByDescriptor,
                               .fd = fd,
                               .output = out,
                               .output_room = sizeof(*out)});
  }
  return Call(volume, {"fstatfs"}, [&](Mount& mount) -> Status {
    TRY(FindAnyHandle(mount, fd));
    return Measure(mount, fd, nullptr, out);
  });
}

Status Unmount(Mount& mount) {
  Status status = mount.mappings.UnmapAll();
  for (int fd = 0; fd < mount.descriptors.end(); fd++) {
    if (mount.descriptors.Find(fd) == OpenFileId::kNone) continue;
    const Status closed = Close(mount, fd);
    if (status.ok()) status = closed;
  }
  // If anything is still held, the others reap it once this mount is gone.
  TRY(status);
  return mount.Leave();
}

}  // namespace
}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::Guarded;
using mssdfs::IsServed;
using mssdfs::Mount;
using mssdfs::Result;
using mssdfs::Status;

int ulibfs_mkfs(const char* volume, const ulibfs_mkfs_options* options) {
  return Guarded<int>({"mkfs", volume}, [&]() -> Status {
    if (volume == nullptr) return mssdfs::kNullPath;
    return mssdfs::MakeVolume(volume, options != nullptr ? *options : ulibfs_mkfs_options{});
  });
}

ulibfs_volume* ulibfs_mount(const char* volume, const char* options) {
  return Guarded<ulibfs_volume*>({"mount", volume}, [&]() -> Result<ulibfs_volume*> {
    if (volume == nullptr) return mssdfs::kNullPath;
    if (mssdfs::remote::IsSocket(volume)) return served::Connect(volume, options);
    const auto parsed = TRY(mssdfs::MountOptions::Parse(options != nullptr ? options : ""));
    return ToVolume(
        TRY(Mount::Open(TRY(OpenDevice(volume, mssdfs::ZoneFile::Access::kShared)), parsed)));
  });
}

int ulibfs_unmount(ulibfs_volume* volume) {
  const mssdfs::NoCancellation no_cancellation;
  if (IsServed(volume)) return served::Unmount(volume);
  const int result = Call(volume, {"unmount"}, mssdfs::Unmount);
  const int unmount_errno = errno;
  delete mssdfs::MountOf(volume);
  errno = unmount_errno;
  return result;
}

int ulibfs_info(ulibfs_volume* volume, ulibfs_volume_info* info) {
  if (IsServed(volume)) return served::Info(volume, info);
  return Call(volume, {"info"}, [&](Mount& mount) -> Status {
    if (info == nullptr) return mssdfs::kNullBuffer;
    *info = TRY(mssdfs::Inform(mount));
    const auto fallbacks = mssdfs::BlockFallbacks::Of(mount.device);
    info->fallbacks = (fallbacks.no_io_uring ? ULIBFS_NO_IO_URING : 0) |
                      (fallbacks.no_direct_io ? ULIBFS_NO_DIRECT_IO : 0);
    return {};
  });
}

int ulibfs_describe_service(ulibfs_volume* volume, ulibfs_service_info* info) {
  if (IsServed(volume)) {
    return served::ForwardInt(
        volume, {"describe_service"},
        {.op = served::Op::kServiceInfo, .output = info, .output_room = sizeof(*info)});
  }
  return Call(volume, {"describe_service"}, [](Mount& /*mount*/) -> Status {
    return mssdfs::Error{ENOTSOCK, "the volume was not mounted through a service's socket"};
  });
}

int ulibfs_parse_size(const char* text, uint64_t* bytes) {
  return Guarded<int>({"size"}, [&]() -> Status {
    if (text == nullptr || bytes == nullptr) return mssdfs::kNullBuffer;
    *bytes = TRY(mssdfs::ParseSize(text));
    return {};
  });
}

int ulibfs_statfs(ulibfs_volume* volume, const char* path, struct statfs* status) {
  return mssdfs::MeasureByPath(volume, path, status);
}

int ulibfs_statvfs(ulibfs_volume* volume, const char* path, struct statvfs* status) {
  return mssdfs::MeasureByPath(volume, path, status);
}

int ulibfs_fstatfs(ulibfs_volume* volume, int fd, struct statfs* status) {
  return mssdfs::MeasureByDescriptor(volume, fd, status);
}

int ulibfs_fstatvfs(ulibfs_volume* volume, int fd, struct statvfs* status) {
  return mssdfs::MeasureByDescriptor(volume, fd, status);
}

int ulibfs_refresh_credentials(ulibfs_volume* volume) {
  if (IsServed(volume)) return served::RefreshCredentials(volume);
  return Call(volume, {"refresh_credentials"},
              [](Mount& mount) { return mount.RefreshIdentity(); });
}

mode_t ulibfs_umask(ulibfs_volume* volume, mode_t mask) {
  if (IsServed(volume)) return served::Umask(volume, mask);
  return Call<mode_t>(volume, {"umask"}, [&](Mount& mount) {
    return Result<uint32_t>(mount.identity.SetUmask(mask));
  });
}
