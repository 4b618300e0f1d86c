#include "tools/serve/sessions/peer.h"

#include <cstring>

#include "ulibfs/base/failure.h"

namespace mssdfs::service {

Result<Peer> PeerOf(int socket) {
  ucred ids{};
  socklen_t bytes = sizeof(ids);
  if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &ids, &bytes) != 0) {
    return SystemFailure("identify", "the client");
  }
  std::vector<gid_t> groups;
  bytes = 0;
  while (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups.data(), &bytes) != 0) {
    if (errno != ERANGE) return SystemFailure("find", "the client's groups");
    groups.resize(bytes / sizeof(gid_t));
  }
  return Peer{ids.pid, {ids.uid, ids.gid, std::move(groups)}};
}

Result<Received> Receive(int socket) {
  Received received;
  iovec part{&received.message, sizeof(received.message)};
  // The credentials come first and fill this, so the kernel discards any descriptors.
  alignas(cmsghdr) std::array<char, CMSG_LEN(sizeof(ucred))> control{};
  msghdr header{nullptr, 0, &part, 1, control.data(), control.size(), 0};
  const ssize_t bytes = recvmsg(socket, &header, MSG_DONTWAIT | MSG_TRUNC);
  if (bytes <= 0) return Error{bytes < 0 ? errno : ENOTCONN};
  if (bytes != sizeof(received.message) || received.message.version != remote::kProtocolVersion) {
    return Error{EPROTO, "the client is another version of mssdfs"};
  }
  const cmsghdr* first = CMSG_FIRSTHDR(&header);
  if (first != nullptr && first->cmsg_type == SCM_CREDENTIALS) {
    std::memcpy(&received.sender.emplace(), CMSG_DATA(first), sizeof(ucred));
  }
  return received;
}

void Guard(int socket) {
  constexpr int kPassRights = 83;  // SO_PASSRIGHTS, from Linux 6.16
  const int on = 1;
  const int off = 0;
  setsockopt(socket, SOL_SOCKET, SO_PASSCRED, &on, sizeof(on));
  setsockopt(socket, SOL_SOCKET, kPassRights, &off, sizeof(off));
}

}  // namespace mssdfs::service
