#include "ulibfs/preload/calls/special_files.h"

#include "ulibfs/preload/library.h"

namespace mssdfs::preload {
namespace {

ShortText ProxyDirectory() { return ShortText("/tmp/mssdfs-nodes-", Kernel(SYS_geteuid)); }

// The time of birth tells apart the nodes that have had one inode number.
ShortText ProxyOf(const struct statx& node) {
  return ShortText(ProxyDirectory().view(), "/", node.stx_dev_minor, "-", Word(node.stx_ino), "-",
                   Word(node.stx_btime.tv_sec), ".", node.stx_btime.tv_nsec);
}

long MakeProxyDirectory() {
  const ShortText directory = ProxyDirectory();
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

long FindProxy(const Route& route, int access, ShortText& proxy) {
  struct statx node = {};
  OR_FAIL(Examine(route, 0, node));
  OR_FAIL(
      Volume(library.faccessat, route.base(), route.path(), access, AT_EACCESS | route.at_flags()));
  OR_FAIL(MakeProxyDirectory());
  proxy = ProxyOf(node);
  return node.stx_mode & S_IFMT;
}

long OpenSpecialFile(const Route& route, int flags) {
  const int mode = flags & O_ACCMODE;
  ShortText proxy;
  const long type = OR_FAIL(
      FindProxy(route, (mode != O_WRONLY ? R_OK : 0) | (mode != O_RDONLY ? W_OK : 0), proxy));
  // Devices are refused as on a file system that is mounted with nodev.
  if (type != S_IFIFO) return type == S_IFSOCK ? -ENXIO : -EACCES;
  if (Kernel(SYS_mknod, proxy.c_str(), S_IFIFO | 0600, 0) == 0)
    Kernel(SYS_chmod, proxy.c_str(), 0600);
  return WaitInKernel(SYS_open, {Word(proxy.c_str()), flags & ~O_CREAT});
}

ProxyRemover::ProxyRemover(const Route& route) {
  struct statx node = {};
  if (Examine(route, AT_SYMLINK_NOFOLLOW, node) == 0 && node.stx_nlink == 1 &&
      (S_ISFIFO(node.stx_mode) || S_ISSOCK(node.stx_mode))) {
    proxy_ = ProxyOf(node);
  }
}

void ProxyRemover::Remove() const {
  if (proxy_.size() != 0) Kernel(SYS_unlink, proxy_.c_str());
}

}  // namespace mssdfs::preload
