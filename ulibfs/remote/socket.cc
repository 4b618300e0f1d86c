#include "ulibfs/remote/socket.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cstring>

#include "ulibfs/base/failure.h"

namespace mssdfs::remote {
namespace {

struct Passing {
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> bytes{};
};

// Clear of the standard streams. The preload also sees this call, and guards what it returns.
UniqueFd MoveAside(const UniqueFd& fd) {
  return UniqueFd(fd.valid() ? fcntl(fd.get(), F_DUPFD_CLOEXEC, STDERR_FILENO + 1) : -1);
}

bool ConnectTo(int socket, const std::string& path) {
  sockaddr_un address{AF_UNIX, {}};
  if (path.size() >= sizeof(address.sun_path)) return false;
  path.copy(address.sun_path, path.size());
  return TEMP_FAILURE_RETRY(
             connect(socket, reinterpret_cast<sockaddr*>(&address), sizeof(address))) == 0;
}

}  // namespace

bool IsSocket(const char* path) {
  struct stat status = {};
  return stat(path, &status) == 0 && S_ISSOCK(status.st_mode);
}

Result<Address> Address::Of(const char* path) {
  Address address;
  address.node_ = MoveAside(UniqueFd(open(path, O_PATH | O_CLOEXEC)));
  if (!address.node_.valid()) return SystemFailure("open", "the service's socket");
  address.path_ = path;
  return address;
}

Result<UniqueFd> Address::Connect(int limit_seconds) const {
  UniqueFd made = MoveAside(UniqueFd(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0)));
  if (!made.valid()) return SystemFailure("make", "a socket");
  if (const timeval limit{limit_seconds, 0}; limit_seconds != 0) {
    for (const int option : {SO_SNDTIMEO, SO_RCVTIMEO})
      setsockopt(made.get(), SOL_SOCKET, option, &limit, sizeof(limit));
  }
  if (ConnectTo(made.get(), fmt::format("/proc/self/fd/{}", node_.get())) ||
      (errno == ENOENT && ConnectTo(made.get(), path_))) {
    return made;
  }
  if (errno == ECONNREFUSED) {
    return Error{ECONNREFUSED, "no service listens on the socket: start `mssdfs serve`"};
  }
  if (struct stat status = {}; errno == EACCES && fstat(node_.get(), &status) == 0) {
    return ErrorOf(EACCES,
                   "Permission denied: the socket is for user {} and group {}: join that group",
                   status.st_uid, status.st_gid);
  }
  if (errno == EAGAIN) return kNoAnswer;
  if (errno == EPROTOTYPE) return Error{EPROTOTYPE, "the socket is not that of `mssdfs serve`"};
  return SystemFailure("connect to", "the service");
}

bool Send(int socket, const Message& message, int flags, int passed) {
  iovec part{const_cast<Message*>(&message), sizeof(message)};
  msghdr header{};
  header.msg_iov = &part;
  header.msg_iovlen = 1;
  Passing passing;
  if (passed >= 0) {
    header.msg_control = passing.bytes.data();
    header.msg_controllen = passing.bytes.size();
    cmsghdr* rights = CMSG_FIRSTHDR(&header);
    rights->cmsg_len = CMSG_LEN(sizeof(passed));
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    std::memcpy(CMSG_DATA(rights), &passed, sizeof(passed));
  }
  return TEMP_FAILURE_RETRY(sendmsg(socket, &header, flags | MSG_NOSIGNAL)) == sizeof(message);
}

Result<Answer> Converse(int socket, const Message& message) {
  // A service that refuses a connection answers and hangs up, perhaps before this is sent.
  if (!Send(socket, message) && errno != EPIPE && errno != ECONNRESET) {
    return SystemFailure("write to", "the service");
  }
  Message answer;
  iovec part{&answer, sizeof(answer)};
  Passing passing;
  msghdr header{nullptr, 0, &part, 1, passing.bytes.data(), passing.bytes.size(), 0};
  ssize_t bytes = 0;
  do {
    bytes = recvmsg(socket, &header, MSG_CMSG_CLOEXEC);
  } while (bytes < 0 && (errno == EINTR || errno == ECONNRESET));
  if (bytes <= 0) return bytes < 0 && errno == EAGAIN ? kNoAnswer : kServiceGone;

  int passed = -1;
  if (const cmsghdr* rights = CMSG_FIRSTHDR(&header); rights && rights->cmsg_type == SCM_RIGHTS) {
    std::memcpy(&passed, CMSG_DATA(rights), sizeof(passed));
  }
  Answer result{answer.token, MoveAside(UniqueFd(passed))};
  if (bytes != sizeof(answer) || answer.version != kProtocolVersion) {
    return Error{EPROTO, "the service is another version of mssdfs"};
  }
  answer.cause.back() = '\0';
  if (answer.error != 0) return FailureWithText(answer.error, answer.cause.data());
  if (message.kind != Message::Kind::kRenew && !result.passed.valid()) {
    return Error{EMFILE, "this process has no descriptor left for the service"};
  }
  return result;
}

Result<Token> TokenInAnchor(int anchor) {
  Message message;
  if (recv(anchor, &message, sizeof(message), MSG_PEEK | MSG_DONTWAIT) != sizeof(message)) {
    return Error{ESTALE, "the descriptor that held the open files was replaced"};
  }
  return message.token;
}

}  // namespace mssdfs::remote
