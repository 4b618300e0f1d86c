// Who is at the other end of a socket, by the kernel's word.
#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_PEER_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_PEER_H_

#include <sys/socket.h>

#include <optional>

#include "ulibfs/names/credentials.h"
#include "ulibfs/remote/protocol.h"

namespace mssdfs::service {

struct Peer {
  int32_t pid = 0;
  Credentials effective;  // when it connected
};

Result<Peer> PeerOf(int socket);

struct Received {
  remote::Message message;
  std::optional<ucred> sender;  // with its real user and group
};

// Never waits: EAGAIN if there is no message. It accepts no descriptors.
Result<Received> Receive(int socket);

// Has the kernel name each message's sender, and where it can, refuse to carry descriptors here.
void Guard(int socket);

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_PEER_H_
