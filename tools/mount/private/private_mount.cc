#include "tools/mount/private/private_mount.h"

#include <fmt/core.h>
#include <poll.h>
#include <sched.h>
#include <sys/mount.h>

#include <array>
#include <filesystem>
#include <fstream>

#include "tools/common/failure.h"
#include "tools/mount/mount_table.h"
#include "tools/mount/session.h"

namespace mssdfs::fuse {
namespace {

// The child's first message. Two descriptors follow, unless there is an obstacle.
struct Report {
  bool confined;
  std::array<char, 256> obstacle;
};

void WriteOwn(const char* name, const std::string& text) {
  if (!(std::ofstream(fmt::format("/proc/self/{}", name)) << text << std::flush))
    throw Failure(fmt::format("cannot set up a user namespace: {}", ErrnoText()));
}

// Returns whether that took a user namespace.
bool EnterNamespaces() {
  if (unshare(CLONE_NEWNS) == 0) return false;
  const uid_t user = geteuid();
  const gid_t group = getegid();
  // In one, root could not become another user.
  if (user == 0 || unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0)
    throw Failure(fmt::format("cannot make a namespace: {}", ErrnoText()));
  WriteOwn("setgroups", "deny");
  WriteOwn("uid_map", fmt::format("{0} {0} 1", user));
  WriteOwn("gid_map", fmt::format("{0} {0} 1", group));
  return true;
}

bool AwaitReadable(int fd, int milliseconds) {
  pollfd source{fd, POLLIN, 0};
  return poll(&source, 1, milliseconds) == 1;
}

}  // namespace

PrivateMount::PrivateMount(Volume& volume, std::string source, std::string directory)
    : volume_(volume),
      source_(std::move(source)),
      directory_(std::move(directory)),
      read_only_(IsReadOnly(volume)),
      point_(directory_) {
  std::array<int, 2> ends = {-1, -1};
  socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data());
  parent_end_ = UniqueFd(ends[0]);
  child_end_ = UniqueFd(ends[1]);
}

PrivateMount::~PrivateMount() = default;

mount_link::Address PrivateMount::address() const { return session_->address(); }

UniqueFd PrivateMount::Mount(bool confined) const {
  // The kernel wants it opened in the user namespace of the mount.
  UniqueFd device(open("/dev/fuse", O_RDWR | O_CLOEXEC));
  if (!device.valid()) throw Failure("/dev/fuse: " + ErrnoText());
  if (mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr) != 0)
    throw Failure("cannot keep a mount from the host: " + ErrnoText());
  point_.Provide();
  const std::string options =
      fmt::format("fd={},rootmode=40000,user_id={},group_id={},default_permissions{}", device.get(),
                  geteuid(), getegid(), confined ? "" : ",allow_other");
  if (mount(source_.c_str(), directory_.c_str(), "fuse.mssdfs",
            MS_NOSUID | MS_NODEV | MS_NOATIME | (read_only_ ? MS_RDONLY : 0),
            options.c_str()) != 0) {
    throw Failure("cannot mount FUSE: " + ErrnoText());
  }
  return device;
}

std::optional<PrivateMount::Made> PrivateMount::MountInChild() {
  parent_end_ = UniqueFd();
  const int parent = child_end_.get();
  Report report{};
  UniqueFd device;

  try {
    report.confined = EnterNamespaces();
    device = Mount(report.confined);
  } catch (const std::exception& error) {
    std::string_view(error.what()).copy(report.obstacle.data(), report.obstacle.size() - 1);
  }
  if (send(parent, &report, sizeof(report), MSG_NOSIGNAL) < 0 || !device.valid())
    return std::nullopt;
  const UniqueFd root(open(directory_.c_str(), O_PATH | O_CLOEXEC));
  Made made{{}, DeviceOf(root.get(), ""), report.confined, point_.missing()};
  if (!mount_link::SendDescriptor(parent, device.get()).ok() ||
      !mount_link::SendDescriptor(parent, root.get()).ok() ||
      read(parent, &made.address, sizeof(made.address)) != sizeof(made.address)) {
    return std::nullopt;
  }
  return made;
}

std::string PrivateMount::Serve() {
  child_end_ = UniqueFd();
  const UniqueFd child = std::move(parent_end_);
  constexpr char kSilence[] = "the process that was to mount has given no answer";
  Report report{};
  if (read(child.get(), &report, sizeof(report)) != sizeof(report)) return kSilence;
  if (report.obstacle[0] != '\0') return report.obstacle.data();
  Result<UniqueFd> device = mount_link::ReceiveDescriptor(child.get());
  Result<UniqueFd> root = mount_link::ReceiveDescriptor(child.get());
  if (!device.ok() || !root.ok()) return kSilence;
  root_ = root.Take();
  const auto open_root = [this] {
    const std::lock_guard lock(mutex_);
    return UniqueFd(fcntl(root_.get(), F_DUPFD_CLOEXEC, 0));
  };
  session_ = std::make_unique<Session>(
      volume_, SessionOptions{.source = source_,
                              .directory = fmt::format("/dev/fd/{}", device->Release()),
                              .server = {.confined = report.confined, .page_cache = false},
                              .open_root = open_root});
  session_->PutOffCaching();
  send(child.get(), &session_->address(), sizeof(mount_link::Address), MSG_NOSIGNAL);
  return {};
}

void PrivateMount::Finish(const std::function<void()>& lingering) {
  constexpr int kPollMilliseconds = 100;
  constexpr int kEndMilliseconds = 1000;
  point_.Release();
  const bool lingers = session_->HasOpenFiles();
  if (lingers) lingering();
  while (lingers && session_->HasOpenFiles() &&
         !AwaitReadable(session_->ended(), kPollMilliseconds)) {
  }
  {
    const std::lock_guard lock(mutex_);
    root_ = UniqueFd();
  }
  // The server knows nothing of open FIFOs, sockets and working directories.
  if (!lingers && !AwaitReadable(session_->ended(), kEndMilliseconds)) lingering();
  while (!AwaitReadable(session_->ended(), -1)) {
  }
}

}  // namespace mssdfs::fuse
