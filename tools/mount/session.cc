#include "tools/mount/session.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/signalfd.h>

#include <array>
#include <csignal>
#include <cstdlib>

#include "tools/common/failure.h"

namespace mssdfs::fuse {
namespace {

// How long a mapping may go on showing what another process has overwritten.
constexpr std::chrono::milliseconds kSweepInterval{500};
// While stopping, how often to look whether the cache's thread has finished.
constexpr std::chrono::milliseconds kStopInterval{5};

UniqueFd CatchStopSignals() {
  sigset_t stopping;
  sigemptyset(&stopping);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&stopping, signal);
  pthread_sigmask(SIG_BLOCK, &stopping, nullptr);
  return UniqueFd(signalfd(-1, &stopping, SFD_CLOEXEC));
}

void Negotiate(void* /*server*/, fuse_conn_info* connection) {
  // The kernel is left to truncate at open and to clear set-id bits, since it knows who may.
  connection->want =
      connection->capable & (FUSE_CAP_ASYNC_READ | FUSE_CAP_POSIX_LOCKS | FUSE_CAP_FLOCK_LOCKS |
                             FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_PARALLEL_DIROPS);
}

fuse_session* NewSession(Server& server, const SessionOptions& options) {
  fuse_lowlevel_ops operations = {};
  operations.init = Negotiate;
  AddAttributeRequests(operations);
  AddDataRequests(operations);
  AddDirectoryRequests(operations);
  AddNameRequests(operations);

  std::string text = "-odefault_permissions,noatime,subtype=mssdfs,fsname=";
  for (const char letter : options.source) {
    if (letter == ',' || letter == '\\') text += '\\';
    text += letter;
  }
  if (options.allow_other) text += ",allow_other";
  struct statvfs figures = {};
  Ignore(server.volume.Call(request::StatVolume{Target::Path("/"), &figures}));
  if ((figures.f_flag & ST_RDONLY) != 0) text += ",ro";
  std::string program = "mssdfs";
  std::array<char*, 2> words = {program.data(), text.data()};
  fuse_args arguments = FUSE_ARGS_INIT(words.size(), words.data());
  fuse_session* session = fuse_session_new(&arguments, &operations, sizeof(operations), &server);
  fuse_opt_free_args(&arguments);
  return session;
}

ssize_t Receive(int fd, void* buffer, size_t bytes, void* /*server*/) {
  return read(fd, buffer, bytes);
}

ssize_t Send(int fd, iovec* parts, int count, void* server) {
  static_cast<Server*>(server)->protocol.AmendReply({parts, static_cast<size_t>(count)});
  return writev(fd, parts, count);
}

}  // namespace

void Session::End::operator()(fuse_session* session) const {
  fuse_session_unmount(session);
  fuse_session_destroy(session);
}

Session::Session(Volume& volume, const SessionOptions& options)
    : stop_signals_(CatchStopSignals()),
      server_(volume, options.page_cache ? NewerProtocol::Files::kCached
                                         : NewerProtocol::Files::kDirectIfPossible),
      session_(NewSession(server_, options)) {
  // The kernel has applied the caller's.
  volume.umask().Set(0);
  // Each field is set by name, since libfuse adds more from one version to the next.
  fuse_custom_io io = {};
  io.writev = Send;
  io.read = Receive;
  if (session_ == nullptr || fuse_session_mount(session_.get(), options.directory.c_str()) != 0) {
    throw Failure(fmt::format(
        "{}: FUSE refused the mount, as it says above. An ordinary user needs fusermount3, from "
        "the package fuse3, and write access to the directory",
        options.directory));
  }
  // A request may be withdrawn between poll and read.
  const int device = fuse_session_fd(session_.get());
  if (fcntl(device, F_SETFL, O_NONBLOCK) != 0 ||
      fuse_session_custom_io(session_.get(), &io, device) != 0) {
    throw Failure(fmt::format("/dev/fuse: {}", ErrnoText()));
  }
  server_.cache.Start(session_.get());
}

Session::~Session() {
  server_.cache.Stop();
  server_.locks.FailWaiting(ENOTCONN);
  std::free(request_.mem);
}

bool Session::AwaitRequest() {
  int milliseconds = server_.cache.empty() ? -1 : kSweepInterval.count();
  if (stopping_) milliseconds = kStopInterval.count();
  std::array<pollfd, 3> sources = {{{fuse_session_fd(session_.get()), POLLIN, 0},
                                    {server_.locks.event(), POLLIN, 0},
                                    {stop_signals_.get(), POLLIN, 0}}};
  poll(sources.data(), stopping_ ? 2 : 3, milliseconds);
  if (sources[1].revents != 0) server_.locks.NoteEvent();
  stopping_ |= sources[2].revents != 0;
  return sources[0].revents != 0;
}

void Session::Serve() {
  auto next_sweep = std::chrono::steady_clock::now();
  // The cache's thread may be waiting for writes that only this one can serve.
  while (!stopping_ || server_.cache.busy()) {
    if (AwaitRequest()) {
      const int bytes = fuse_session_receive_buf(session_.get(), &request_);
      if (bytes == 0) return;
      if (bytes == -EAGAIN || bytes == -EINTR) continue;
      if (bytes < 0) throw Failure(fmt::format("/dev/fuse: {}", ErrnoText(-bytes)));
      server_.protocol.AmendRequest(
          {static_cast<std::byte*>(request_.mem), static_cast<size_t>(bytes)});
      fuse_session_process_buf(session_.get(), &request_);
    }
    server_.locks.Retry();
    const auto now = std::chrono::steady_clock::now();
    if (now >= next_sweep && !stopping_) {
      server_.cache.DropAllChanged();
      next_sweep = now + kSweepInterval;
    }
  }
}

}  // namespace mssdfs::fuse
