#include "tools/serve/sessions/listener.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <filesystem>

#include "tools/serve/sessions/peer.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/remote/socket.h"

namespace mssdfs::service {
namespace {

Status RemoveIfStale(const std::string& path) {
  struct stat status = {};
  if (lstat(path.c_str(), &status) != 0) return {};
  if (!S_ISSOCK(status.st_mode)) {
    return ErrorOf(EEXIST, "{} exists, and is not a socket: choose another path", path);
  }
  if (TRY(remote::Address::Of(path.c_str())).Connect().code() != ECONNREFUSED) {
    return ErrorOf(EADDRINUSE, "another service listens on {}: choose another path", path);
  }
  return unlink(path.c_str()) == 0 ? Status() : SystemFailure("remove", path);
}

}  // namespace

Result<std::unique_ptr<Listener>> Listener::At(const std::string& path,
                                               std::optional<gid_t> group) {
  TRY(RemoveIfStale(path));
  std::error_code ignored;
  const std::filesystem::path whole = std::filesystem::absolute(path, ignored);
  const UniqueFd directory(open(whole.parent_path().c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!directory.valid()) return SystemFailure("find the directory of", path);

  // It gets its name once it listens. Going through /proc lets the path be of any length.
  const std::string draft = fmt::format("/proc/self/fd/{}/.mssdfs-{}", directory.get(), getpid());
  sockaddr_un address{AF_UNIX, {}};
  draft.copy(address.sun_path, sizeof(address.sun_path) - 1);
  UniqueFd made(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  Guard(made.get());
  const mode_t mask = umask(group ? 0117 : 0111);
  const int bound = bind(made.get(), reinterpret_cast<sockaddr*>(&address), sizeof(address));
  umask(mask);
  if (bound != 0) return SystemFailure("create", path);
  if (group && lchown(draft.c_str(), -1, *group) != 0) {
    const int error = errno;
    unlink(draft.c_str());
    return ErrorOf(error, "cannot give {} to group {}: {}: the service's user must be a member",
                   path, *group, Describe({error}));
  }
  struct stat status = {};
  const bool named = listen(made.get(), SOMAXCONN) == 0 && lstat(draft.c_str(), &status) == 0 &&
                     link(draft.c_str(), whole.c_str()) == 0;
  const Status result = named ? Status() : SystemFailure("create", path);
  unlink(draft.c_str());
  TRY(result);
  return std::make_unique<Listener>(std::move(made), whole, status.st_ino);
}

Listener::~Listener() {
  struct stat status = {};
  if (lstat(path_.c_str(), &status) == 0 && status.st_ino == inode_) unlink(path_.c_str());
}

}  // namespace mssdfs::service
