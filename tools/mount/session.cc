#include "tools/mount/session.h"

#include <fmt/core.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <array>

#include "tools/common/failure.h"

namespace mssdfs::fuse {
namespace {

constexpr std::chrono::milliseconds kTickInterval{500};
// Reads ahead and write-backs that the kernel may have in flight.
constexpr unsigned kMostBackgroundRequests = 64;

void Negotiate(void* userdata, fuse_conn_info* connection) {
  Server& server = *static_cast<Server*>(userdata);
  // The kernel is left to truncate at open and to clear set-id bits, since it knows who may.
  constexpr unsigned kAlways = FUSE_CAP_ASYNC_READ | FUSE_CAP_POSIX_LOCKS | FUSE_CAP_FLOCK_LOCKS |
                               FUSE_CAP_PARALLEL_DIROPS | FUSE_CAP_IOCTL_DIR |
                               FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK;
  constexpr unsigned kWithClaims =
      FUSE_CAP_EXPLICIT_INVAL_DATA | FUSE_CAP_READDIRPLUS | FUSE_CAP_READDIRPLUS_AUTO;
  connection->want =
      connection->capable &
      (kAlways | (server.callers.engine() != nullptr ? kWithClaims : FUSE_CAP_AUTO_INVAL_DATA));
  connection->max_background = kMostBackgroundRequests;
  server.names.Allow((connection->capable & FUSE_CAP_EXPIRE_ONLY) != 0);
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
  text += FuseOptionsOf(options.flags | (IsReadOnly(server.volume) ? MS_RDONLY : 0));
  std::string program = "mssdfs";
  std::array<char*, 2> words = {program.data(), text.data()};
  fuse_args arguments = FUSE_ARGS_INIT(words.size(), words.data());
  fuse_session* session = fuse_session_new(&arguments, &operations, sizeof(operations), &server);
  fuse_opt_free_args(&arguments);
  return session;
}

ssize_t Receive(int fd, void* buffer, size_t bytes, void* server) {
  return static_cast<Server*>(server)->guardian.Receive(fd, buffer, bytes);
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

bool IsReadOnly(Volume& volume) {
  struct statvfs figures = {};
  Ignore(volume.Call(request::StatVolume{Target::Path("/"), &figures}));
  return (figures.f_flag & ST_RDONLY) != 0;
}

Session::Session(Volume& volume, const SessionOptions& options)
    : server_(volume, options.server),
      may_become_writable_(options.may_become_writable),
      session_(NewSession(server_, options)),
      nudge_(eventfd(0, EFD_CLOEXEC)) {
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

  Engine* const engine = server_.callers.engine();
  server_.guardian.Start(device);
  server_.modes.Start(options.open_root);
  lender_.emplace(options.open_root);
  if (engine != nullptr) {
    watches_.emplace(server_, device, options.open_root);
    server_.names.OnRecall([this] { watches_->SearchEverywhere(); });
  }
  server_.names.Start(session_.get());
  server_.pages->Start(session_.get());
  if (engine != nullptr) {
    engine->mounts().own().address = address();
    engine->mounts().SetRole(Mounts::kServes, true);
  }
  server_.workers.Start(session_.get(), engine != nullptr ? Guardian::kMostReaders : 1,
                        [this](fuse_buf& request) { Serve(request); });
  caretaker_ = std::thread([this] { LookAfter(); });
}

Session::~Session() {
  server_.modes.Stop();
  lender_.reset();
  if (watches_) watches_->Stop();
  // Its thread may be waiting for writes that only the workers can serve.
  server_.pages->Stop();
  Engine* const engine = server_.callers.engine();
  if (engine != nullptr) engine->mounts().SetRole(Mounts::kServes, false);
  server_.workers.Stop();
  caretaker_.join();
  server_.callers.ActForServer();
  server_.locks.FailWaiting(ENOTCONN);
  if (engine != nullptr) engine->mounts().Leave();
}

void Session::ThrowIfFailed() const {
  if (const int failure = server_.workers.failure(); failure != 0)
    throw Failure(fmt::format("/dev/fuse: {}", ErrnoText(failure)));
}

bool Session::HasOpenFiles() {
  server_.workers.CatchUp();
  const std::lock_guard lock(server_.mutex);
  return !server_.open_nodes.empty();
}

void Session::Serve(fuse_buf& request) {
  const auto turn = server_.callers.TakeTurn();
  server_.protocol.AmendRequest({static_cast<std::byte*>(request.mem), request.size});
  // The kernel sends this only to a writable mount. See Remount.
  if (may_become_writable_ && static_cast<fuse_in_header*>(request.mem)->opcode == FUSE_REMOVEXATTR)
    Ignore(server_.callers.engine()->AllowChanges());
  if (!watches_ || !watches_->Intercept(request))
    fuse_session_process_buf(session_.get(), &request);
  server_.locks.Retry();
  if (!ticking_ && !ticking_.exchange(true)) eventfd_write(nudge_.get(), 1);
}

void Session::LookAfter() {
  for (auto next_tick = std::chrono::steady_clock::now() + kTickInterval;;) {
    std::array<pollfd, 3> sources = {
        {{ended(), POLLIN, 0}, {server_.locks.event(), POLLIN, 0}, {nudge_.get(), POLLIN, 0}}};
    poll(sources.data(), sources.size(), ticking_ ? kTickInterval.count() : -1);
    if (sources[0].revents != 0) return;
    const auto turn = server_.callers.TakeTurn();
    server_.callers.ActForServer();
    if (sources[1].revents != 0) server_.locks.NoteEvent();
    if (eventfd_t count = 0; sources[2].revents != 0) eventfd_read(nudge_.get(), &count);
    if (const auto now = std::chrono::steady_clock::now(); now >= next_tick) {
      next_tick = now + kTickInterval;
      // An idle mount sleeps, until a request says otherwise.
      ticking_ = false;
      const bool has_pages = server_.pages->Tick();
      if (server_.locks.DropOfEndedProcesses() || has_pages) ticking_ = true;
      if (watches_ && watches_->Tick()) ticking_ = true;
    }
    server_.locks.Retry();
  }
}

}  // namespace mssdfs::fuse
