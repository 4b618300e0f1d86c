#include "tools/mount/root_lender.h"

#include <sys/random.h>

#include "tools/common/failure.h"

namespace mssdfs::fuse {

RootLender::RootLender(std::function<UniqueFd()> open_root)
    : open_root_(std::move(open_root)), socket_(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0)) {
  if (getrandom(&address_, sizeof(address_), 0) != sizeof(address_))
    throw Failure("cannot get random bytes: " + ErrnoText());
  address_.name = address_.name / 2 | 1;
  address_.secret /= 2;
  sockaddr_un name{};
  const socklen_t bytes = address_.Spell(name);
  // Where sockets are forbidden, others do without this mount.
  if (bind(socket_.get(), reinterpret_cast<sockaddr*>(&name), bytes) != 0 ||
      listen(socket_.get(), SOMAXCONN) != 0)
    return;
  thread_ = std::thread([this] {
    while (true) {
      const UniqueFd connection(accept4(socket_.get(), nullptr, nullptr, SOCK_CLOEXEC));
      if (!connection.valid() && errno == EINVAL) return;
      connection.valid() ? Lend(connection.get())
                         : std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
  });
}

RootLender::~RootLender() {
  shutdown(socket_.get(), SHUT_RDWR);
  if (thread_.joinable()) thread_.join();
}

void RootLender::Lend(int connection) const {
  const timeval patience{2, 0};
  setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
  uint64_t secret = 0;
  if (read(connection, &secret, sizeof(secret)) != sizeof(secret) || secret != address_.secret)
    return;
  if (const UniqueFd root = open_root_(); root.valid())
    Ignore(mount_link::SendDescriptor(connection, root.get()));
}

}  // namespace mssdfs::fuse
