#include "ulibfs/preload/calls/special_files.h"

#include "ulibfs/preload/library.h"

namespace mssdfs::preload {
namespace {

ShortText TwinDirectory() { return ShortText("/tmp/mssdfs-nodes-", Kernel(SYS_geteuid)); }

// The time of birth tells apart the nodes that have had one inode number.
ShortText TwinOf(const struct statx& node) {
  return ShortText(TwinDirectory().view(), "/", node.stx_dev_minor, "-", Word(node.stx_ino), "-",
                   Word(node.stx_btime.tv_sec), ".", node.stx_btime.tv_nsec);
}

long MakeTwinDirectory() {
  const ShortText directory = TwinDirectory();
  Kernel(SYS_mkdir, directory.c_str(), 0700);
  struct stat status = {};
  OR_FAIL(Kernel(SYS_lstat, directory.c_str(), &status));
  return S_ISDIR(status.st_mode) && status.st_uid == Kernel(SYS_geteuid) ? 0 : -EACCES;
}

long Examine(const Route& route, int flags, struct statx& node) {
  return Volume(library.statx, route.base(), route.path(), flags | route.at_flags(), STATX_ALL,
                &node);
}

}  // namespace

long FindTwin(const Route& route, int access, ShortText& twin) {
  struct statx node = {};
  OR_FAIL(Examine(route, 0, node));
  OR_FAIL(
      Volume(library.faccessat, route.base(), route.path(), access, AT_EACCESS | route.at_flags()));
  OR_FAIL(MakeTwinDirectory());
  twin = TwinOf(node);
  return node.stx_mode & S_IFMT;
}

long OpenSpecialFile(const Route& route, int flags) {
  const int mode = flags & O_ACCMODE;
  ShortText twin;
  const long type =
      OR_FAIL(FindTwin(route, (mode != O_WRONLY ? R_OK : 0) | (mode != O_RDONLY ? W_OK : 0), twin));
  // Devices are refused as on a file system that is mounted with nodev.
  if (type != S_IFIFO) return type == S_IFSOCK ? -ENXIO : -EACCES;
  if (Kernel(SYS_mknod, twin.c_str(), S_IFIFO | 0600, 0) == 0)
    Kernel(SYS_chmod, twin.c_str(), 0600);
  return WaitInKernel(SYS_open, {Word(twin.c_str()), flags & ~O_CREAT});
}

TwinRemover::TwinRemover(const Route& route) {
  struct statx node = {};
  if (Examine(route, AT_SYMLINK_NOFOLLOW, node) == 0 && node.stx_nlink == 1 &&
      (S_ISFIFO(node.stx_mode) || S_ISSOCK(node.stx_mode))) {
    twin_ = TwinOf(node);
  }
}

void TwinRemover::Remove() const {
  if (twin_.size() != 0) Kernel(SYS_unlink, twin_.c_str());
}

}  // namespace mssdfs::preload
