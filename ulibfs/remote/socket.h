// Messages over the service's socket.
#ifndef ULIBFS_REMOTE_SOCKET_H_
#define ULIBFS_REMOTE_SOCKET_H_

#include <string>

#include "ulibfs/base/result.h"
#include "ulibfs/base/unique_fd.h"
#include "ulibfs/remote/protocol.h"

namespace mssdfs::remote {

inline constexpr Error kServiceGone{ENOTCONN, "the volume's service has ended"};
inline constexpr Error kNoAnswer{ETIMEDOUT, "the service does not answer: is it stopped?"};

bool IsSocket(const char* path);

// Where the service listens. It stays in reach whatever becomes of the working directory and of
// the right to search the path.
class Address {
 public:
  static Result<Address> Of(const char* path);

  // With a limit, this and each Converse on the socket give up with kNoAnswer after so long.
  Result<UniqueFd> Connect(int limit_seconds = 0) const;

 private:
  UniqueFd node_;
  std::string path_;  // for a process that has no /proc
};

// `flags` are those of sendmsg. `passed` is a descriptor to send along, or -1.
bool Send(int socket, const Message& message, int flags = 0, int passed = -1);

struct Answer {
  Token token{};
  UniqueFd passed;
};

// Sends a message, and waits for its answer.
Result<Answer> Converse(int socket, const Message& message);
Result<Token> TokenInAnchor(int anchor);

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_SOCKET_H_
