#include "ulibfs/preload/special_files.h"

#include <sys/socket.h>
#include <sys/un.h>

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

// bind and connect, whose address may be a path.
long UseAddress(const Call& call) {
  constexpr size_t kPathOffset = offsetof(sockaddr_un, sun_path);
  const sockaddr_un* given = call[1];
  const socklen_t length = call[2];
  if (given == nullptr || length <= kPathOffset || length > sizeof(sockaddr_un) ||
      given->sun_family != AF_UNIX || given->sun_path[0] == '\0') {
    return kToKernel;
  }
  const auto use = [&call](std::string_view path) -> long {
    sockaddr_un address = {AF_UNIX, {}};
    if (path.size() > sizeof(address.sun_path)) return -ENAMETOOLONG;
    std::copy(path.begin(), path.end(), address.sun_path);
    return WaitInKernel(call.number,
                        {call.words[0], Word(&address), Word(kPathOffset + path.size())});
  };
  const bool binding = call.number == SYS_bind;
  const ShortText path(std::string_view(given->sun_path, length - kPathOffset));
  Route route(AT_FDCWD, path.c_str(), FollowUnless(binding));
  if (binding) route.TraceIfHidden();
  const auto in_volume = [&](const Route& to) -> long {
    if (binding) {
      const long made = Volume(library.mknodat, to.base(), to.path(), S_IFSOCK | 0777, 0);
      OR_FAIL(made == -EEXIST ? -EADDRINUSE : made);
    }
    ShortText twin;
    if (OR_FAIL(FindTwin(to, binding ? F_OK : W_OK, twin)) != S_IFSOCK) return -ECONNREFUSED;
    const long result = use(twin.view());
    if (result < 0 && binding) Volume(library.unlinkat, to.base(), to.path(), 0);
    return result == -ENOENT ? -ECONNREFUSED : result;
  };
  return route.Take(in_volume, [&](const Route& to) { return use(to.path()); });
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

void ServeSocketCalls() {
  Serve({SYS_bind, SYS_connect}, UseAddress);
  Serve({SYS_bind, SYS_connect, SYS_listen, SYS_accept, SYS_accept4, SYS_shutdown, SYS_getsockname,
         SYS_getpeername, SYS_getsockopt, SYS_setsockopt, SYS_sendto, SYS_recvfrom, SYS_sendmsg,
         SYS_recvmsg},
        [](const Call& /*call*/, int /*file*/) -> long { return -ENOTSOCK; });
}

}  // namespace mssdfs::preload
