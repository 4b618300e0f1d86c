#include "tools/mount/watch/echo_thread.h"

#include <linux/openat2.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <array>
#include <csignal>
#include <span>
#include <system_error>

#include "ulibfs/volume/mount_link.h"

namespace mssdfs::fuse {
namespace {

Status OutcomeOf(int result) { return result == 0 ? Status() : Error{errno}; }

// In a file system that is mounted on the way, the call would really take effect.
Result<UniqueFd> OpenStep(int directory, const Echo::Step& step, int flags) {
  open_how how = {};
  how.flags = flags | O_NOFOLLOW | O_CLOEXEC;
  how.resolve = RESOLVE_NO_XDEV | RESOLVE_NO_SYMLINKS;
  const auto fd = syscall(SYS_openat2, directory, step.name.c_str(), &how, sizeof(how));
  if (fd < 0) return Error{errno};
  return UniqueFd(static_cast<int>(fd));
}

Result<UniqueFd> Follow(int root, std::span<const Echo::Step> steps) {
  UniqueFd reached(fcntl(root, F_DUPFD_CLOEXEC, 0));
  for (const Echo::Step& step : steps) reached = TRY(OpenStep(reached.get(), step, O_PATH));
  return reached;
}

Result<UniqueFd> FollowToParent(int root, const Echo::Route& route) {
  return Follow(root, std::span(route).first(route.size() - 1));
}

Status Perform(const Echo& echo, int root) {
  using Kind = MountEvent::Kind;
  if (echo.kind == Kind::kModify || echo.kind == Kind::kAttributes) {
    // The kernel reports a new mtime alone as a write.
    const std::array<timespec, 2> times = {
        {{0, echo.kind == Kind::kModify ? UTIME_OMIT : UTIME_NOW}, {0, UTIME_NOW}}};
    const UniqueFd file = TRY(Follow(root, echo.route));
    return OutcomeOf(utimensat(file.get(), "", times.data(), AT_EMPTY_PATH));
  }
  const UniqueFd directory = TRY(FollowToParent(root, echo.route));
  const Echo::Step& last = echo.route.back();
  const char* const name = last.name.c_str();
  if (echo.kind == Kind::kCloseWrite) {
    const UniqueFd file = TRY(OpenStep(directory.get(), last, O_WRONLY | O_NONBLOCK));
    return {};
  }
  if (echo.kind == Kind::kCreate) {
    return OutcomeOf(S_ISDIR(echo.made.mode) ? mkdirat(directory.get(), name, 0)
                                             : mknodat(directory.get(), name, S_IFREG, 0));
  }
  if (echo.kind == Kind::kDelete)
    return OutcomeOf(unlinkat(directory.get(), name, S_ISDIR(last.node.mode) ? AT_REMOVEDIR : 0));
  const UniqueFd new_directory = TRY(FollowToParent(root, echo.new_route));
  return OutcomeOf(renameat2(directory.get(), name, new_directory.get(),
                             echo.new_route.back().name.c_str(),
                             echo.exchange ? RENAME_EXCHANGE : 0));
}

}  // namespace

EchoThread::~EchoThread() {
  if (!thread_.joinable()) return;
  shutdown(socket_.get(), SHUT_RDWR);
  thread_.join();
}

bool EchoThread::Start() {
  std::array<int, 2> ends = {-1, -1};
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) return false;
  socket_ = UniqueFd(ends[0]);
  const UniqueFd far_end(ends[1]);
  try {
    thread_ = std::thread([this, socket = far_end.get()] { Work(socket); });
  } catch (const std::system_error&) {
    return false;
  }
  pid_t id = 0;
  if (TEMP_FAILURE_RETRY(read(socket_.get(), &id, sizeof(id))) == sizeof(id)) id_ = id;
  return true;
}

void EchoThread::Work(int socket) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);
  const bool alone = close_range(socket + 1, ~0U, CLOSE_RANGE_UNSHARE) == 0 &&
                     (socket == 0 || close_range(0, socket - 1, 0) == 0);
  const pid_t id = alone ? gettid() : 0;
  send(socket, &id, sizeof(id), MSG_NOSIGNAL);
  while (alone) {
    int error = 0;
    {
      const Result<UniqueFd> root = mount_link::ReceiveDescriptor(socket);
      const Echo* const echo = echo_.exchange(nullptr);
      if (echo == nullptr) return;
      error = root.ok() ? Perform(*echo, root->get()).code() : root.code();
    }
    send(socket, &error, sizeof(error), MSG_NOSIGNAL);
  }
}

int EchoThread::Call(const Echo& echo, UniqueFd root, FunctionRef<void()> while_slow) {
  constexpr int kSlowMilliseconds = 5;
  if ((!thread_.joinable() && !Start()) || id_ == 0 || !root.valid()) return ENOTCONN;
  echo_ = &echo;
  if (!mount_link::SendDescriptor(socket_.get(), root.get()).ok()) {
    echo_ = nullptr;
    return ENOTCONN;
  }
  root = UniqueFd();
  for (pollfd done{socket_.get(), POLLIN, 0}; poll(&done, 1, kSlowMilliseconds) != 1;) while_slow();
  int error = 0;
  return read(socket_.get(), &error, sizeof(error)) == sizeof(error) ? error : ENOTCONN;
}

}  // namespace mssdfs::fuse
