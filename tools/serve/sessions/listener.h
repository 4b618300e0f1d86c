#ifndef MSSDFS_TOOLS_SERVE_SESSIONS_LISTENER_H_
#define MSSDFS_TOOLS_SERVE_SESSIONS_LISTENER_H_

#include <sys/types.h>

#include <memory>
#include <optional>
#include <string>

#include "ulibfs/base/result.h"
#include "ulibfs/base/unique_fd.h"

namespace mssdfs::service {

// The service's socket.
class Listener {
 public:
  // It replaces the socket of a service that has died, and nothing else. Once the name is there,
  // a client can connect: a member of `group`, or with none anyone who can reach the directory.
  static Result<std::unique_ptr<Listener>> At(const std::string& path, std::optional<gid_t> group);

  Listener(UniqueFd socket, std::string path, ino_t inode)
      : socket_(std::move(socket)), path_(std::move(path)), inode_(inode) {}
  Listener(const Listener&) = delete;
  ~Listener();

  int fd() const { return socket_.get(); }

 private:
  const UniqueFd socket_;
  const std::string path_;
  const ino_t inode_;
};

}  // namespace mssdfs::service

#endif  // MSSDFS_TOOLS_SERVE_SESSIONS_LISTENER_H_
