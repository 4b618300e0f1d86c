// Commands on names and attributes. The engine checks each one's permissions under the lock that
// it then acts under, so nothing can change in between.
#include "tools/serve/commands/job.h"
#include "ulibfs/remote/outputs.h"

namespace mssdfs::service {
namespace {

using remote::kByDescriptor;
using remote::Op;
using Order = Rule::Order;

Value Stat(Job& job) {
  return job.Filled<struct stat>([&](struct stat* status) {
    return ulibfs_fstatat(job.volume(), job.fd, job.path, status, job.command.flags);
  });
}

Value Statx(Job& job) {
  return job.Filled<struct statx>([&](struct statx* status) {
    return ulibfs_statx(job.volume(), job.fd, job.path, job.command.flags, job.command.mode,
                        status);
  });
}

Value Access(Job& job) {
  return Checked(ulibfs_faccessat(job.volume(), job.fd, job.path,
                                  static_cast<int>(job.command.mode), job.command.flags));
}

Value Chmod(Job& job) {
  const mode_t mode = job.command.mode;
  return Checked(job.has(kByDescriptor)
                     ? ulibfs_fchmod(job.volume(), job.fd, mode)
                     : ulibfs_fchmodat(job.volume(), job.fd, job.path, mode, job.command.flags));
}

Value Chown(Job& job) {
  const auto owner = static_cast<uid_t>(job.command.offset);
  const auto group = static_cast<gid_t>(job.command.length);
  if (job.has(kByDescriptor)) return Checked(ulibfs_fchown(job.volume(), job.fd, owner, group));
  return Checked(ulibfs_fchownat(job.volume(), job.fd, job.path, owner, group, job.command.flags));
}

Value Utimens(Job& job) {
  const auto* times = job.Input<timespec>();
  return Checked(job.has(kByDescriptor)
                     ? ulibfs_futimens(job.volume(), job.fd, times)
                     : ulibfs_utimensat(job.volume(), job.fd, job.path, times, job.command.flags));
}

Value Truncate(Job& job) {
  TRY(Checked(ulibfs_truncate(job.volume(), job.path, job.command.length)));
  struct stat status = {};
  if (ulibfs_stat(job.volume(), job.path, &status) == 0) job.reply.inode = status.st_ino;
  return 0;
}

Value GetXattr(Job& job) {
  void* value = job.Output<void>();
  const size_t room = job.command.output_room;
  return job.Produced(job.has(kByDescriptor)
                          ? ulibfs_fgetxattr(job.volume(), job.fd, job.other_text, value, room)
                          : ulibfs_getxattrat(job.volume(), job.fd, job.path, job.command.flags,
                                              job.other_text, value, room));
}

Value ListXattrs(Job& job) {
  char* names = job.Output<char>();
  const size_t room = job.command.output_room;
  return job.Produced(job.has(kByDescriptor) ? ulibfs_flistxattr(job.volume(), job.fd, names, room)
                                             : ulibfs_listxattrat(job.volume(), job.fd, job.path,
                                                                  job.command.flags, names, room));
}

Value SetXattr(Job& job) {
  const void* value = job.Input<void>();
  const size_t bytes = job.command.input_bytes;
  const auto how = static_cast<int>(job.command.mode);
  return Checked(job.has(kByDescriptor)
                     ? ulibfs_fsetxattr(job.volume(), job.fd, job.other_text, value, bytes, how)
                     : ulibfs_setxattrat(job.volume(), job.fd, job.path, job.command.flags,
                                         job.other_text, value, bytes, how));
}

Value RemoveXattr(Job& job) {
  return Checked(job.has(kByDescriptor) ? ulibfs_fremovexattr(job.volume(), job.fd, job.other_text)
                                        : ulibfs_removexattrat(job.volume(), job.fd, job.path,
                                                               job.command.flags, job.other_text));
}

Value Mkdir(Job& job) {
  return Checked(ulibfs_mkdirat(job.volume(), job.fd, job.path, job.command.mode));
}

Value Mknod(Job& job) {
  return Checked(
      ulibfs_mknodat(job.volume(), job.fd, job.path, job.command.mode, job.command.offset));
}

// Runs change(), which takes a name from whatever has it.
template <typename Change>
Value TakeName(Job& job, int dirfd, const char* path, const Change& change) {
  struct stat victim = {};
  const bool last = ulibfs_fstatat(job.volume(), dirfd, path, &victim, AT_SYMLINK_NOFOLLOW) == 0 &&
                    (victim.st_nlink == 1 || S_ISDIR(victim.st_mode));
  TRY(Checked(change()));
  if (last) job.controller.files.Forget(victim.st_ino);
  return 0;
}

Value Unlink(Job& job) {
  return TakeName(job, job.fd, job.path, [&] {
    return ulibfs_unlinkat(job.volume(), job.fd, job.path, job.command.flags);
  });
}

Value Rename(Job& job) {
  return TakeName(job, job.other_fd, job.other_text, [&] {
    return ulibfs_renameat2(job.volume(), job.fd, job.path, job.other_fd, job.other_text,
                            job.command.mode);
  });
}

Value Link(Job& job) {
  return Checked(ulibfs_linkat(job.volume(), job.fd, job.path, job.other_fd, job.other_text,
                               job.command.flags));
}

Value Symlink(Job& job) {
  return Checked(ulibfs_symlinkat(job.volume(), job.other_text, job.fd, job.path));
}

Value ReadLink(Job& job) {
  return job.Produced(ulibfs_readlinkat(job.volume(), job.fd, job.path, job.Output<char>(),
                                        job.command.output_room));
}

Value WayOut(Job& job) {
  auto& way = *reinterpret_cast<remote::WayOut*>(job.data);
  way.links = 0;
  const int64_t bytes =
      TRY(Checked(ulibfs_graft_way_out(job.volume(), job.fd, job.path, job.command.flags != 0,
                                       way.rest.data(), way.rest.size(), &way.links)));
  return job.Produced(static_cast<int64_t>(offsetof(remote::WayOut, rest)) + bytes + 1);
}

Value PathOf(Job& job) {
  auto* path = reinterpret_cast<char*>(job.data);
  const int64_t bytes =
      TRY(Checked(ulibfs_graft_path_of(job.volume(), job.fd, path, job.command.output_room)));
  job.reply.output_bytes = bytes + 1;
  return bytes;
}

constexpr Rule kNameRules[] = {
    {Op::kStat, Stat, {}, sizeof(struct stat)},
    {Op::kStatx, Statx, {}, sizeof(struct statx)},
    {Op::kAccess, Access},
    {Op::kChmod, Chmod},
    {Op::kChown, Chown},
    {Op::kUtimens, Utimens, {}, 0, 2 * sizeof(timespec)},
    {Op::kTruncate, Truncate, Order::kChanges},
    {Op::kGetXattr, GetXattr, {}, Rule::kAnySize},
    {Op::kListXattrs, ListXattrs, {}, Rule::kAnySize},
    {Op::kSetXattr, SetXattr, {}, 0, Rule::kAnySize},
    {Op::kRemoveXattr, RemoveXattr},
    {Op::kMkdir, Mkdir},
    {Op::kMknod, Mknod},
    {Op::kUnlink, Unlink},
    {Op::kRename, Rename},
    {Op::kLink, Link},
    {Op::kSymlink, Symlink},
    {Op::kReadLink, ReadLink, {}, Rule::kAnySize},
    {Op::kWayOut, WayOut, {}, sizeof(remote::WayOut)},
    {Op::kPathOf, PathOf, {}, Rule::kAnySize},
};

}  // namespace

std::span<const Rule> NameRules() { return kNameRules; }

}  // namespace mssdfs::service
