// Calls whose address may be the path of a Unix socket.
#include <sys/socket.h>
#include <sys/un.h>

#include <span>

#include "ulibfs/base/umask.h"
#include "ulibfs/preload/calls/special_files.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"

namespace mssdfs::preload {
namespace {

struct Address {
  static constexpr size_t kPathOffset = offsetof(sockaddr_un, sun_path);

  static Address Of(const msghdr& message) {
    return {static_cast<sockaddr_un*>(message.msg_name), message.msg_namelen};
  }

  bool is_path() const {
    return name != nullptr && bytes > kPathOffset && bytes <= sizeof(sockaddr_un) &&
           name->sun_family == AF_UNIX && name->sun_path[0] != '\0';
  }

  sockaddr_un* name;
  socklen_t bytes;
};

enum class Purpose { kBind, kReach };

// Returns use(address), for the address that the kernel has for the path in `given`.
template <typename Use>
long Translate(Address given, Purpose purpose, const Use& use) {
  const auto use_path = [&use](std::string_view path) -> long {
    sockaddr_un name = {AF_UNIX, {}};
    if (path.size() > sizeof(name.sun_path)) return -ENAMETOOLONG;
    std::copy(path.begin(), path.end(), name.sun_path);
    return use(Address{&name, static_cast<socklen_t>(Address::kPathOffset + path.size())});
  };
  const bool binding = purpose == Purpose::kBind;
  const ShortText path(std::string_view(given.name->sun_path, given.bytes - Address::kPathOffset));
  Route route(AT_FDCWD, path.c_str(), FollowUnless(binding));
  if (binding) route.TraceIfHidden();
  const auto in_volume = [&](const Route& to) -> long {
    if (settings.has_mount()) {
      MakeAllReal();
      long result = use(given);
      if (binding && result == 0) MakeThisHome(to);
      if (binding || result != -ECONNREFUSED) return result;
      const int node = static_cast<int>(OR_FAIL(OpenAtHome(to)));
      result = use_path(ShortText("/proc/self/fd/", node).view());
      CloseOwn(node);
      return result;
    }
    if (binding) {
      // Unlike mknod, bind heeds the umask even under a default ACL.
      const mode_t mode = [] {
        const Inside inside;
        return S_IFSOCK | (0777 & ~ReadUmask());
      }();
      const long made = Volume(library.mknodat, to.base(), to.path(), mode, 0);
      OR_FAIL(made == -EEXIST ? -EADDRINUSE : made);
    }
    ShortText proxy;
    if (OR_FAIL(FindProxy(to, binding ? F_OK : W_OK, proxy)) != S_IFSOCK) return -ECONNREFUSED;
    const long result = use_path(proxy.view());
    if (result < 0 && binding) Volume(library.unlinkat, to.base(), to.path(), 0);
    return result == -ENOENT ? -ECONNREFUSED : result;
  };
  return route.Take(in_volume, [&](const Route& to) { return use_path(to.path()); });
}

// For a call that has the address at kIndex, and its length next.
template <size_t kIndex, Purpose kPurpose>
long UseAddress(const Call& call) {
  const Address given = {call[kIndex], call[kIndex + 1]};
  if (!given.is_path()) return kToKernel;
  return Translate(given, kPurpose, [&call](Address address) {
    Call routed = call;
    routed.words[kIndex] = Word(address.name);
    routed.words[kIndex + 1] = address.bytes;
    return kPurpose == Purpose::kBind ? routed.AskKernel() : routed.AwaitKernel();
  });
}

long Send(int socket, msghdr message, int flags) {
  const auto send_to = [&](Address address) {
    message.msg_name = address.name;
    message.msg_namelen = address.bytes;
    return WaitInKernel(SYS_sendmsg, {socket, Word(&message), flags});
  };
  const Address given = Address::Of(message);
  return given.is_path() ? Translate(given, Purpose::kReach, send_to) : send_to(given);
}

// The receiver may have no preload.
long ExposePassedFiles(msghdr message) {
  if (!settings.has_mount() || !VolumeWasUsed() || message.msg_control == nullptr) return 0;
  const char* const end = static_cast<char*>(message.msg_control) + message.msg_controllen;
  for (cmsghdr* part = CMSG_FIRSTHDR(&message); part != nullptr;
       part = CMSG_NXTHDR(&message, part)) {
    const char* const start = reinterpret_cast<char*>(part);
    if (part->cmsg_len < sizeof(*part) || part->cmsg_len > static_cast<size_t>(end - start)) break;
    if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SCM_RIGHTS) continue;
    const auto* const first = reinterpret_cast<const int*>(CMSG_DATA(part));
    for (const int fd : std::span(first, (part->cmsg_len - CMSG_LEN(0)) / sizeof(int)))
      OR_FAIL(Expose(fd));
  }
  return 0;
}

long SendMessage(const Call& call) {
  const msghdr* message = call[1];
  if (message != nullptr) OR_FAIL(ExposePassedFiles(*message));
  if (message == nullptr || !Address::Of(*message).is_path()) return kToKernel;
  return Send(call[0], *message, call[2]);
}

long SendMessages(const Call& call) {
  if (call.words[1] == 0) return kToKernel;
  const std::span<mmsghdr> all(static_cast<mmsghdr*>(call[1]),
                               std::min(unsigned{call[2]}, unsigned{UIO_MAXIOV}));
  for (const mmsghdr& one : all) OR_FAIL(ExposePassedFiles(one.msg_hdr));
  const auto has_path = [](const mmsghdr& one) { return Address::Of(one.msg_hdr).is_path(); };
  if (std::ranges::none_of(all, has_path)) return kToKernel;
  long sent = 0;
  for (mmsghdr& message : all) {
    const long bytes = Send(call[0], message.msg_hdr, call[3]);
    if (bytes < 0) return sent != 0 ? sent : bytes;
    message.msg_len = static_cast<unsigned>(bytes);
    sent++;
  }
  return sent;
}

}  // namespace

void ServeSocketCalls() {
  Serve({SYS_bind}, UseAddress<1, Purpose::kBind>);
  Serve({SYS_connect}, UseAddress<1, Purpose::kReach>);
  Serve({SYS_sendto}, UseAddress<4, Purpose::kReach>);
  Serve({SYS_sendmsg}, SendMessage);
  Serve({SYS_sendmmsg}, SendMessages);
  Serve({SYS_bind, SYS_connect, SYS_listen, SYS_accept, SYS_accept4, SYS_shutdown, SYS_getsockname,
         SYS_getpeername, SYS_getsockopt, SYS_setsockopt, SYS_sendto, SYS_recvfrom, SYS_sendmsg,
         SYS_recvmsg, SYS_sendmmsg, SYS_recvmmsg},
        [](const Call& /*call*/, int /*file*/) -> long { return -ENOTSOCK; });
}

}  // namespace mssdfs::preload
