#include "ulibfs/names/attributes.h"

#include <sys/sysmacros.h>

#include <array>

#include "ulibfs/base/clock.h"
#include "ulibfs/names/xattrs.h"

namespace mssdfs {
namespace {

constexpr Error kNotOwner{EPERM, "only the owner or root may do this"};

Status SetChangeTime(Transaction& transaction, InodeNumber inode) {
  TRY(EditHot(transaction, inode))->changed = FileTimeNow();
  return {};
}

}  // namespace

struct stat StatOf(const Storage& storage, const Node& node) {
  const auto& [hot, cold] = node.inode;
  struct stat status = {};
  // An anonymous device, like any file system's that has none, and unlikely to be another's.
  status.st_dev = makedev(0, 0x80000 | (storage.superblock().hash_seed >> 45));
  status.st_ino = Raw(node.number);
  status.st_mode = cold.mode;
  status.st_nlink = cold.links;
  status.st_uid = cold.uid;
  status.st_gid = cold.gid;
  if (S_ISCHR(cold.mode) || S_ISBLK(cold.mode)) status.st_rdev = cold.device;
  status.st_size = static_cast<off_t>(std::max(hot.size(), node.is_directory() ? kPageBytes : 0));
  status.st_blksize = kPageBytes;
  status.st_blocks = static_cast<blkcnt_t>(
      (uint64_t{hot.memory_pages} + hot.flash_pages + cold.flash_credit) * (kPageBytes / 512));
  status.st_atim = ToTimespec(cold.accessed);
  status.st_mtim = ToTimespec(hot.modified);
  status.st_ctim = ToTimespec(hot.changed);
  return status;
}

struct statx StatxOf(const Storage& storage, const Node& node) {
  const auto stamp = [](const timespec& time) {
    return statx_timestamp{time.tv_sec, static_cast<uint32_t>(time.tv_nsec), 0};
  };
  const struct stat basic = StatOf(storage, node);
  struct statx status = {};
  status.stx_mask = STATX_BASIC_STATS | STATX_BTIME;
  status.stx_blksize = basic.st_blksize;
  status.stx_nlink = basic.st_nlink;
  status.stx_uid = basic.st_uid;
  status.stx_gid = basic.st_gid;
  status.stx_mode = basic.st_mode;
  status.stx_ino = basic.st_ino;
  status.stx_size = basic.st_size;
  status.stx_blocks = basic.st_blocks;
  status.stx_atime = stamp(basic.st_atim);
  status.stx_btime = stamp(ToTimespec(node.inode.cold.born));
  status.stx_ctime = stamp(basic.st_ctim);
  status.stx_mtime = stamp(basic.st_mtim);
  status.stx_rdev_major = major(basic.st_rdev);
  status.stx_rdev_minor = minor(basic.st_rdev);
  status.stx_dev_major = major(basic.st_dev);
  status.stx_dev_minor = minor(basic.st_dev);
  return status;
}

Status ChangeMode(Transaction& transaction, const Credentials& caller, const Node& node,
                  uint32_t mode) {
  if (S_ISLNK(node.inode.cold.mode)) return Error{EOPNOTSUPP, "a symbolic link has no mode"};
  if (!caller.Owns(node.inode.cold)) return kNotOwner;
  InodeCold* cold = TRY(EditCold(transaction, node.number));
  if (!caller.MayKeepSetgid(cold->gid)) mode &= ~S_ISGID;
  cold->mode = (cold->mode & S_IFMT) | (mode & 07777);
  return SetChangeTime(transaction, node.number);
}

Status ChangeOwner(const Storage& storage, Transaction& transaction, const Credentials& caller,
                   const Node& node, uint32_t uid, uint32_t gid) {
  constexpr uint32_t kSame = UINT32_MAX;
  InodeCold* cold = TRY(EditCold(transaction, node.number));
  const uint32_t lost = node.is_directory() ? 0 : caller.SetIdBitsLost(*cold);
  if ((uid != kSame || gid != kSame || lost != 0) && !caller.Owns(*cold)) return kNotOwner;
  if (!caller.root() && ((uid != kSame && uid != cold->uid) ||
                         (gid != kSame && gid != cold->gid && !caller.InGroup(gid)))) {
    return Error{EPERM, "only root may give a file to another user, or to a foreign group"};
  }
  if (uid != kSame) cold->uid = uid;
  if (gid != kSame) cold->gid = gid;
  cold->mode &= ~lost;
  if (!node.is_directory() && caller.Owns(node.inode.cold))
    TRY(DropCapabilities(storage, transaction, node.number));
  return SetChangeTime(transaction, node.number);
}

Status ChangeTimes(const Storage& storage, Transaction& transaction, const Credentials& caller,
                   const Node& node, const timespec* times) {
  std::array<timespec, 2> wanted{{{0, UTIME_NOW}, {0, UTIME_NOW}}};
  if (times != nullptr) wanted = {times[0], times[1]};
  for (const timespec& time : wanted) {
    if ((time.tv_nsec < 0 || time.tv_nsec >= kNanosecondsPerSecond) && time.tv_nsec != UTIME_NOW &&
        time.tv_nsec != UTIME_OMIT) {
      return Error{EINVAL, "tv_nsec is out of range"};
    }
  }
  if (!caller.Owns(node.inode.cold)) {
    if (wanted[0].tv_nsec != UTIME_NOW || wanted[1].tv_nsec != UTIME_NOW) return kNotOwner;
    TRY(Permit(storage, caller, node, W_OK));
  }
  const int64_t now = FileTimeNow();
  const auto set = [now](int64_t& field, const timespec& time) {
    if (time.tv_nsec != UTIME_OMIT) field = time.tv_nsec == UTIME_NOW ? now : ToNanoseconds(time);
  };
  set(TRY(EditCold(transaction, node.number))->accessed, wanted[0]);
  set(TRY(EditHot(transaction, node.number))->modified, wanted[1]);
  return SetChangeTime(transaction, node.number);
}

Status DropSetIdBits(Storage& storage, const Credentials& caller, InodeNumber inode) {
  return storage.Transact([&](Transaction& transaction) -> Status {
    InodeCold* cold = TRY(EditCold(transaction, inode));
    cold->mode &= ~caller.SetIdBitsLost(*cold);
    TRY(DropCapabilities(storage, transaction, inode));
    return transaction.Commit();
  });
}

}  // namespace mssdfs
