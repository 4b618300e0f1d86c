#include "ulibfs/preload/calls/special_files.h"

#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"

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
  return Volume(library.plain_statx, route.base(), route.path(), flags | route.at_flags(),
                STATX_ALL, &node);
}

ShortText HomeLinkOf(const ShortText& proxy) { return ShortText(proxy.view(), ".home"); }

// Returns the root of the mount that the link names, which is this command's if it named none.
long OpenHome(const ShortText& link) {
  const ShortText own(Word(settings.mount_address.name), " ", Word(settings.mount_address.secret));
  ShortText named;
  while (Kernel(SYS_symlink, own.c_str(), link.c_str()) == -EEXIST &&
         ReadHostLink(link.c_str(), named) == 0 && named.view() != own.view()) {
    std::string_view text = named.view();
    mount_link::Address address{static_cast<uint64_t>(TakeNumber(text)), 0};
    Skip(text, " ");
    address.secret = TakeNumber(text);
    if (const long root = Volume(library.private_open_root, &address); root >= 0) return root;
    if (Kernel(SYS_unlink, link.c_str()) != 0) break;
  }
  return MakeOwn(OpenOwnMount());
}

}  // namespace

long OpenAtHome(const Route& route) {
  ShortText proxy;
  const long root = OR_FAIL(FindProxy(route, F_OK, proxy) >= 0 ? OpenHome(HomeLinkOf(proxy))
                                                               : MakeOwn(OpenOwnMount()));
  const TemporaryFile node(OpenFile(route, O_PATH));
  const long opened =
      node.get() < 0 ? node.get() : OpenThroughMount(static_cast<int>(root), node.get());
  CloseOwn(static_cast<int>(root));
  return opened;
}

void MakeThisHome(const Route& route) {
  if (ShortText proxy; FindProxy(route, F_OK, proxy) >= 0) {
    if (const long root = OpenHome(HomeLinkOf(proxy)); root >= 0) CloseOwn(static_cast<int>(root));
  }
}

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
  if (settings.has_mount()) {
    const int node = static_cast<int>(OR_FAIL(OpenAtHome(route)));
    const auto release = [node] { CloseOwn(node); };
    const OnUnwind unwound(release);
    const long fd = WaitInKernel(SYS_open, {Word(ShortText("/proc/self/fd/", node).c_str()),
                                            flags & ~(O_CREAT | O_NOFOLLOW)});
    release();
    return fd;
  }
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
  if (proxy_.size() == 0) return;
  Kernel(SYS_unlink, proxy_.c_str());
  Kernel(SYS_unlink, HomeLinkOf(proxy_).c_str());
}

}  // namespace mssdfs::preload
