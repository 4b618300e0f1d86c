#include "ulibfs/preload/pointers/argument_table.h"

#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/time.h>
#include <utime.h>

#include "ulibfs/preload/call_numbers.h"
#include "ulibfs/preload/process/signal_action.h"

namespace mssdfs::preload {
namespace {

consteval std::array<PointerArguments, MSSDFS_CALL_LIMIT> ListPointerArguments() {
  using enum PointerArgument::Kind;
  std::array<PointerArguments, MSSDFS_CALL_LIMIT> table{};
  const auto add = [&table](std::initializer_list<int> numbers, PointerArgument first,
                            PointerArgument second = {}, PointerArgument third = {}) {
    for (const int number : numbers) table[number] = {first, second, third};
  };

  add({SYS_open, SYS_creat, SYS_access, SYS_chmod, SYS_chown, SYS_lchown, SYS_truncate, SYS_mkdir,
       SYS_mknod, SYS_unlink, SYS_rmdir, SYS_chdir, SYS_chroot, SYS_umount2, SYS_swapon,
       SYS_swapoff, SYS_acct},
      {kPath, 0});
  add({SYS_openat, SYS_faccessat, SYS_faccessat2, SYS_fchmodat, kFchmodat2, SYS_fchownat,
       SYS_mkdirat, SYS_mknodat, SYS_unlinkat, SYS_inotify_add_watch, SYS_name_to_handle_at,
       SYS_open_tree, kOpenTreeAttr, SYS_mount_setattr, SYS_fspick, SYS_quotactl, kFileGetattr,
       kFileSetattr},
      {kPath, 1});
  add({SYS_fanotify_mark}, {kPath, 4});
  add({SYS_link, SYS_rename, SYS_symlink, SYS_mount, SYS_pivot_root}, {kPath, 0}, {kPath, 1});
  add({SYS_linkat, SYS_renameat, SYS_renameat2, SYS_move_mount}, {kPath, 1}, {kPath, 3});
  add({SYS_symlinkat}, {kPath, 0}, {kPath, 2});
  add({SYS_openat2}, {kPath, 1}, {kSizedInput, 2});
  add({SYS_readlink}, {kPath, 0}, {kDestination, 1});
  add({SYS_readlinkat}, {kPath, 1}, {kDestination, 2});
  add({SYS_getcwd}, {kDestination, 0});

  add({SYS_stat, SYS_lstat}, {kPath, 0}, {kResult, 1, sizeof(struct stat)});
  add({SYS_fstat}, {kResult, 1, sizeof(struct stat)});
  add({SYS_newfstatat}, {kPath, 1}, {kResult, 2, sizeof(struct stat)});
  add({SYS_statx}, {kPath, 1}, {kResult, 4, sizeof(struct statx)});
  add({SYS_statfs}, {kPath, 0}, {kResult, 1, sizeof(struct statfs)});
  add({SYS_fstatfs}, {kResult, 1, sizeof(struct statfs)});
  add({SYS_utime}, {kPath, 0}, {kInput, 1, sizeof(utimbuf)});
  add({SYS_utimes}, {kPath, 0}, {kInput, 1, 2 * sizeof(timeval)});
  add({SYS_futimesat}, {kPath, 1}, {kInput, 2, 2 * sizeof(timeval)});
  add({SYS_utimensat}, {kPath, 1}, {kInput, 2, 2 * sizeof(timespec)});

  // An attribute's name is read as a path is.
  add({SYS_getxattr, SYS_lgetxattr}, {kPath, 0}, {kPath, 1}, {kDestination, 2});
  add({SYS_fgetxattr}, {kPath, 1}, {kDestination, 2});
  add({kGetxattrat}, {kPath, 1}, {kPath, 3}, {kAttributeDestination, 4});
  add({SYS_setxattr, SYS_lsetxattr}, {kPath, 0}, {kPath, 1}, {kSizedInput, 2});
  add({SYS_fsetxattr}, {kPath, 1}, {kSizedInput, 2});
  add({kSetxattrat}, {kPath, 1}, {kPath, 3}, {kAttributeSource, 4});
  add({SYS_listxattr, SYS_llistxattr}, {kPath, 0}, {kDestination, 1});
  add({SYS_flistxattr}, {kDestination, 1});
  add({kListxattrat}, {kPath, 1}, {kDestination, 3});
  add({SYS_removexattr, SYS_lremovexattr}, {kPath, 0}, {kPath, 1});
  add({SYS_fremovexattr}, {kPath, 1});
  add({kRemovexattrat}, {kPath, 1}, {kPath, 3});

  add({SYS_read, SYS_pread64, SYS_getdents64}, {kDestination, 1});
  add({SYS_write, SYS_pwrite64}, {kSource, 1});
  add({SYS_readv, SYS_preadv, SYS_preadv2}, {kDestinationParts, 1});
  add({SYS_writev, SYS_pwritev, SYS_pwritev2, SYS_vmsplice}, {kSourceParts, 1});
  add({SYS_sendfile}, {kOutput, 2, sizeof(off_t)});
  add({SYS_splice, SYS_copy_file_range}, {kOutput, 1, sizeof(off_t)}, {kOutput, 3, sizeof(off_t)});
  add({SYS_fcntl}, {kFcntl, 2});
  add({SYS_ioctl}, {kIoctl, 2});

  add({SYS_bind, SYS_connect}, {kSocketAddress, 1});
  add({SYS_sendto}, {kSocketAddress, 4});
  add({SYS_sendmsg}, {kMessage, 1});
  add({SYS_sendmmsg}, {kMessages, 1});
  add({SYS_poll, SYS_ppoll}, {kPolled, 0});
  add({SYS_select, SYS_pselect6}, {kSelected, 1}, {kSelected, 2}, {kSelected, 3});

  add({SYS_execve}, {kPath, 0}, {kStrings, 1}, {kStrings, 2});
  add({SYS_execveat}, {kPath, 1}, {kStrings, 2}, {kStrings, 3});
  add({SYS_clone3}, {kSizedInput, 0});
  add({SYS_rt_sigaction}, {kInput, 1, sizeof(Action)}, {kOutput, 2, sizeof(Action)});
  add({SYS_nanosleep}, {kInput, 0, sizeof(timespec)});
  add({SYS_clock_nanosleep}, {kInput, 2, sizeof(timespec)});
  add({SYS_fsconfig}, {kMountSetting, 3});
  add({SYS_bpf}, {kPinnedObject, 1});
  return table;
}

}  // namespace

constinit const std::array<PointerArguments, MSSDFS_CALL_LIMIT> kPointerArguments =
    ListPointerArguments();

}  // namespace mssdfs::preload
