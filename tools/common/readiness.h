#ifndef MSSDFS_TOOLS_COMMON_READINESS_H_
#define MSSDFS_TOOLS_COMMON_READINESS_H_

#include <sys/socket.h>
#include <sys/un.h>

#include <cstddef>
#include <cstdlib>
#include <string_view>

#include "tools/common/failure.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs {

// Tells systemd that a service of Type=notify is ready. Elsewhere it does nothing.
inline void NotifyReady() {
  const char* const variable = secure_getenv("NOTIFY_SOCKET");
  const std::string_view name = variable != nullptr ? variable : "";
  sockaddr_un address{AF_UNIX, {}};
  if (!name.starts_with('/') && !name.starts_with('@')) return;
  const size_t bytes = name.copy(address.sun_path, sizeof(address.sun_path));
  if (name.starts_with('@')) address.sun_path[0] = '\0';
  constexpr std::string_view kReady = "READY=1";
  const UniqueFd sender(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (sendto(sender.get(), kReady.data(), kReady.size(), MSG_NOSIGNAL,
             reinterpret_cast<sockaddr*>(&address), offsetof(sockaddr_un, sun_path) + bytes) < 0) {
    throw Failure("cannot tell systemd at " + std::string(name) + ": " + ErrnoText());
  }
}

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_COMMON_READINESS_H_
