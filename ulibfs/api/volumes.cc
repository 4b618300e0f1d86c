// The C API: making, mounting and describing volumes.
#include <algorithm>
#include <cstring>
#include <functional>

#include "ulibfs/api/call.h"
#include "ulibfs/api/mount.h"
#include "ulibfs/api/scrub.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/base/size_text.h"
#include "ulibfs/mkfs/mkfs.h"
#include "ulibfs/remote/client.h"
#include "ulibfs/space/growth/growth.h"

namespace mssdfs {
namespace {

// The memory zone can grow only if nobody has it mapped. All else is a request like any other.
Result<int> GrowVolume(const char* volume, ZoneSizes wanted) {
  if (volume == nullptr) return kNullPath;
  if (wanted.memory != 0 && !remote::IsSocket(volume)) {
    Result<Device> alone = OpenDevice(volume, ZoneFile::Access::kExclusive);
    if (alone.ok()) {
      Device device = alone.Take();
      return TRY(GrowDevice(device, wanted)) ? 1 : 0;
    }
    if (alone.code() != EBUSY) return alone.error();
  }
  const std::unique_ptr<Volume> mounted(static_cast<Volume*>(TRY(MountAny(volume, nullptr))));
  const Result<int> grown = mounted->Call(request::Grow{wanted.memory, wanted.block});
  // The unmount may overwrite the error's text, and its own failure would not undo the growth.
  const std::string why = grown.ok() ? "" : Describe(grown.error());
  Ignore(mounted->Call(request::Unmount{}));
  return grown.ok() ? grown : Result<int>(FailureWithText(grown.code(), why));
}

int Statfs(ulibfs_volume* volume, const char* name, Target file, struct statfs* out) {
  struct statvfs figures = {};
  if (CallOn(volume, name, request::StatVolume{file, out ? &figures : nullptr}) != 0) return -1;
  if (out == nullptr) return -1;
  *out = {};
  out->f_type = static_cast<uint32_t>(kSuperblockMagic);
  out->f_bsize = out->f_frsize = static_cast<int64_t>(figures.f_bsize);
  out->f_blocks = figures.f_blocks;
  out->f_bfree = figures.f_bfree;
  out->f_bavail = figures.f_bavail;
  out->f_files = figures.f_files;
  out->f_ffree = figures.f_ffree;
  out->f_namelen = static_cast<int64_t>(figures.f_namemax);
  out->f_flags = static_cast<int64_t>(figures.f_flag);
  std::memcpy(&out->f_fsid, &figures.f_fsid, sizeof(out->f_fsid));
  return 0;
}

}  // namespace
}  // namespace mssdfs

using namespace mssdfs;

int ulibfs_mkfs(const char* volume, const ulibfs_mkfs_options* options) {
  return Guarded({"mkfs", volume}, [&]() -> Status {
    if (volume == nullptr) return kNullPath;
    return MakeVolume(volume, options != nullptr ? *options : ulibfs_mkfs_options{});
  });
}

int ulibfs_grow(const char* volume, const ulibfs_grow_options* options) {
  return Guarded({"grow", volume}, [&]() -> Result<int> {
    if (options == nullptr) return kNullBuffer;
    if ((options->flags & ~uint64_t{ULIBFS_GROW_UPGRADE}) != 0 ||
        std::ranges::any_of(options->spare, std::identity())) {
      return Error{EINVAL, "an option is set that this version does not know"};
    }
    const ZoneSizes wanted{options->memory_zone_bytes, options->block_zone_bytes};
    const Result<int> grown = GrowVolume(volume, wanted);
    if (grown.code() != EOPNOTSUPP || (options->flags & ULIBFS_GROW_UPGRADE) == 0) return grown;
    return TRY(UpgradeAndProtect(volume, wanted)) ? 1 : GrowVolume(volume, wanted);
  });
}

ulibfs_volume* ulibfs_mount(const char* volume, const char* options) {
  return Guarded<ulibfs_volume*>({"mount", volume}, [&] { return MountAny(volume, options); });
}

int ulibfs_unmount(ulibfs_volume* volume) {
  const NoCancellation no_cancellation;
  const int result = Call(volume, {"unmount"}, request::Unmount{});
  const int unmount_errno = errno;
  delete static_cast<Volume*>(volume);
  errno = unmount_errno;
  return result;
}

int ulibfs_info(ulibfs_volume* volume, ulibfs_volume_info* info) {
  return Call(volume, {"info"}, request::Info{info});
}

int ulibfs_describe_service(ulibfs_volume* volume, ulibfs_service_info* info) {
  return Call(volume, {"describe_service"}, request::DescribeService{info});
}

int ulibfs_placement(ulibfs_volume* volume, int fd, ulibfs_placement_info* placement) {
  return Call(volume, {"placement"}, request::Placement{fd, placement});
}

int ulibfs_write_back(ulibfs_volume* volume, int fd) {
  return Call(volume, {"write_back"}, request::WriteBack{fd});
}

int ulibfs_quiesce(ulibfs_volume* volume) { return Call(volume, {"quiesce"}, request::Quiesce{}); }

int ulibfs_parse_size(const char* text, uint64_t* bytes) {
  return Guarded({"size"}, [&]() -> Status {
    if (text == nullptr || bytes == nullptr) return kNullBuffer;
    *bytes = TRY(ParseSize(text));
    return {};
  });
}

int ulibfs_statfs(ulibfs_volume* volume, const char* path, struct statfs* status) {
  return Statfs(volume, "statfs", Target::Path(path), status);
}

int ulibfs_fstatfs(ulibfs_volume* volume, int fd, struct statfs* status) {
  return Statfs(volume, "fstatfs", Target::OpenFile(fd), status);
}

int ulibfs_statvfs(ulibfs_volume* volume, const char* path, struct statvfs* status) {
  return CallOn(volume, "statfs", request::StatVolume{Target::Path(path), status});
}

int ulibfs_fstatvfs(ulibfs_volume* volume, int fd, struct statvfs* status) {
  return CallOn(volume, "fstatfs", request::StatVolume{Target::OpenFile(fd), status});
}

int ulibfs_refresh_credentials(ulibfs_volume* volume) {
  return Call(volume, {"refresh_credentials"}, request::RefreshCredentials{});
}

int ulibfs_act_for(ulibfs_volume* volume, const ulibfs_caller* caller) {
  return Call(volume, {"act_for"}, request::ActFor{caller});
}

mode_t ulibfs_umask(ulibfs_volume* volume, mode_t mask) {
  return WithVolume<mode_t>(volume, {"umask"}, [mask](Volume& mounted) {
    return mounted.Run([&] { return Result<uint32_t>(mounted.umask().Set(mask)); });
  });
}
