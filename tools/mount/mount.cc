// `mssdfs mount`: checks its arguments, and leaves a server behind.
#include "tools/mount/mount.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <csignal>
#include <filesystem>

#include "tools/common/failure.h"
#include "tools/common/readiness.h"
#include "tools/common/volume_text.h"
#include "tools/mount/mount_table.h"
#include "tools/mount/remount.h"
#include "tools/mount/session.h"
#include "tools/subcommands.h"
#include "ulibfs/device/device.h"
#include "ulibfs/remote/socket.h"

namespace mssdfs {
namespace {

namespace fs = std::filesystem;

using fuse::MountSettings;

struct MountArguments {
  MountSettings settings;
  std::optional<std::string> options;
  bool read_only = false;
  bool foreground = false;
};

// The volume, as the table of mounts shows it.
std::string SourceOf(const MountSettings& settings) {
  std::error_code ignored;
  return fs::weakly_canonical(fs::absolute(settings.volume, ignored), ignored);
}

fs::path CheckDirectory(const MountSettings& settings) {
  const std::string& given = settings.directory;
  struct stat status = {};
  if (stat(given.c_str(), &status) != 0) {
    const int error = errno;
    if (error == ENOTCONN) {
      throw Failure(fmt::format(
          "{0}: the server of an earlier mount has died: run `fusermount3 -u {0}` first", given));
    }
    throw Failure(fmt::format("{}: {}{}", given, ErrnoText(error),
                              error == ENOENT ? ": make the directory first" : ""));
  }
  if (!S_ISDIR(status.st_mode)) {
    throw Failure(fmt::format("{}: not a directory: mount on an empty directory", given));
  }
  fs::path directory = fs::canonical(given);
  if (const std::optional<fuse::MountEntry> mounted = fuse::MountAt(directory);
      mounted && mounted->type == fuse::kMountType && mounted->source == SourceOf(settings)) {
    throw Failure(fmt::format("{}: {} is already mounted there", given, settings.volume));
  }
  // Nobody else could open the volume, and the server could end up waiting for itself.
  const std::optional<SnapshotPath> snapshot = SnapshotPath::Parse(settings.volume);
  for (const char* part : {".", "memory", "block"}) {
    std::error_code missing;
    const fs::path path =
        fs::canonical(fs::path(snapshot ? snapshot->volume : settings.volume) / part, missing);
    if (!missing && *path.lexically_relative(directory).begin() != "..") {
      throw Failure(fmt::format("{}: the mount would hide {}: choose another directory", given,
                                path.string()));
    }
  }
  return directory;
}

UniqueFd CatchStopSignals() {
  sigset_t stopping;
  sigemptyset(&stopping);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&stopping, signal);
  pthread_sigmask(SIG_BLOCK, &stopping, nullptr);
  return UniqueFd(signalfd(-1, &stopping, SFD_CLOEXEC));
}

// A namespace that was made meanwhile, as by `mssdfs run`, may have a copy of the mount that no
// unmount reaches. So the server also ends once the mount has left its own, and no file is open.
void AwaitEnd(fuse::Session& session, const fuse::MountTableWatch& table, int stop_signals) {
  constexpr int kPollMilliseconds = 100;
  for (bool detached = false; !detached || session.HasOpenFiles();) {
    std::array<pollfd, 3> sources = {
        {{session.ended(), POLLIN, 0}, {stop_signals, POLLIN, 0}, {table.changed(), POLLPRI, 0}}};
    poll(sources.data(), sources.size(), detached ? kPollMilliseconds : -1);
    if (sources[0].revents != 0 || sources[1].revents != 0) break;
    if (sources[2].revents != 0) detached = !table.StillMounted();
  }
  session.ThrowIfFailed();
}

// Calls mounted() once programs can use the directory.
void Serve(const MountSettings& settings, const std::function<void()>& mounted) {
  const fs::path directory = CheckDirectory(settings);
  // A service could not be told of a remount, so there only the kernel knows of `ro`.
  const bool reads_only =
      (settings.flags & MS_RDONLY) != 0 && !remote::IsSocket(settings.volume.c_str());
  const std::string options =
      kSealFromTheStart + settings.library_options + (reads_only ? ",ro" : "");
  std::unique_ptr<ulibfs_volume, decltype(&ulibfs_unmount)> volume(
      ulibfs_mount(settings.volume.c_str(), options.c_str()), ulibfs_unmount);
  if (volume == nullptr) throw Failure(ulibfs_last_error());
  if (access("/dev/fuse", R_OK | W_OK) != 0) {
    throw Failure(fmt::format(
        "/dev/fuse: {}: a mount needs the fuse module and access to its device; `mssdfs run` "
        "needs neither",
        ErrnoText()));
  }
  WarnOfFallbacks("mssdfs mount", volume.get());
  WarnOfUnsafeShutdown("mssdfs mount", volume.get());
  {
    const UniqueFd stop_signals = CatchStopSignals();
    std::optional<fuse::MountTableWatch> table;
    std::atomic<bool> watching = false;
    Volume& served = *static_cast<Volume*>(volume.get());
    fuse::Session session(served,
                          {.source = SourceOf(settings),
                           .directory = directory,
                           .allow_other = settings.allow_other || geteuid() == 0,
                           .flags = settings.flags,
                           .may_become_writable = reads_only,
                           .server = {.confined = false, .page_cache = settings.page_cache},
                           .open_root = [&] { return watching ? table->OpenRoot() : UniqueFd(); }});
    // libfuse does not know this flag.
    if ((settings.flags & MS_NOSYMFOLLOW) != 0)
      fuse::Remount(directory, settings.flags | (fuse::IsReadOnly(served) ? MS_RDONLY : 0));
    table.emplace(directory);
    watching = true;
    mounted();
    AwaitEnd(session, *table, stop_signals.get());
  }
  if (ulibfs_unmount(volume.release()) != 0) throw Failure(ulibfs_last_error());
}

// Whoever reads the command's output, or holds a lock through it, must not wait for the server.
void CloseInheritedFiles(int kept) {
  if (kept > STDERR_FILENO + 1) close_range(STDERR_FILENO + 1, kept - 1, 0);
  close_range(std::max(kept, STDERR_FILENO) + 1, ~0U, 0);
}

void Detach() {
  const UniqueFd nothing(open("/dev/null", O_RDWR | O_CLOEXEC));
  if (!nothing.valid() || setsid() < 0 || chdir("/") != 0) {
    throw Failure(fmt::format("cannot leave the terminal: {}", ErrnoText()));
  }
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(nothing.get(), fd);
}

// A closed standard stream's number would go to the next file opened, which Detach would replace.
void FillStandardStreams() {
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", O_RDWR);
  }
}

// Holds back the signals that would end this process, and returns them.
sigset_t HoldStopSignals() {
  sigset_t held;
  sigemptyset(&held);
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction action = {};
    sigaction(number, nullptr, &action);
    if (action.sa_handler == SIG_DFL) sigaddset(&held, number);
  }
  sigprocmask(SIG_BLOCK, &held, nullptr);
  return held;
}

// Returns in both processes. The server reports its own failures, until it has detached.
int ServeInBackground(const MountSettings& settings) {
  FillStandardStreams();
  // The command either succeeds, or ends by the signal and leaves no mount.
  const sigset_t held = HoldStopSignals();
  std::array<int, 2> ready{};
  const pid_t server = pipe2(ready.data(), O_CLOEXEC) == 0 ? fork() : -1;
  if (server < 0) throw Failure(fmt::format("cannot start the server: {}", ErrnoText()));
  char signal = 0;
  if (server == 0) {
    sigprocmask(SIG_UNBLOCK, &held, nullptr);
    // If the command has been killed, the server must live to unmount.
    std::signal(SIGPIPE, SIG_IGN);
    CloseInheritedFiles(ready[1]);
    Serve(settings, [&] {
      Detach();
      if (write(ready[1], &signal, 1) != 1) throw Failure("the command has gone");
      close(ready[1]);
    });
    return kExitSuccess;
  }
  close(ready[1]);
  const bool mounted = read(ready[0], &signal, 1) == 1;
  const timespec at_once = {};
  const int stop = sigtimedwait(&held, nullptr, &at_once);
  if (mounted && stop < 0) return kExitSuccess;
  if (mounted) kill(server, SIGTERM);
  int status = 0;
  waitpid(server, &status, 0);
  sigprocmask(SIG_UNBLOCK, &held, nullptr);
  if (stop > 0) raise(stop);
  if (WIFSIGNALED(status)) {
    throw Failure(fmt::format("the server was ended by signal {}", WTERMSIG(status)));
  }
  return kExitFailure;
}

int Mount(MountArguments arguments) {
  MountSettings& settings = arguments.settings;
  settings.Apply(arguments.options.value_or(""));
  if (arguments.read_only) settings.flags |= MS_RDONLY;
  if (SkipsMissingVolume(settings)) return kExitSuccess;
  if (!arguments.foreground || (settings.flags & MS_REMOUNT) != 0)
    return MountInBackground(settings);
  Serve(settings, NotifyReady);
  return kExitSuccess;
}

}  // namespace

int MountInBackground(const MountSettings& settings) {
  if ((settings.flags & MS_REMOUNT) == 0) return ServeInBackground(settings);
  fuse::Remount(settings.directory, settings.flags);
  return kExitSuccess;
}

bool SkipsMissingVolume(const MountSettings& settings) {
  const std::optional<SnapshotPath> snapshot = SnapshotPath::Parse(settings.volume);
  const std::string& path = snapshot ? snapshot->volume : settings.volume;
  if (!settings.no_fail || access(path.c_str(), F_OK) == 0 || errno != ENOENT) return false;
  fmt::print(stderr, "mssdfs mount: {} does not exist, and is left out because of nofail\n", path);
  return true;
}

void RegisterMount(Command& mssdfs) {
  const auto arguments = std::make_shared<MountArguments>();
  Command mount = mssdfs.Subcommand(
      "mount", "Show a volume at a directory, through FUSE, until `fusermount3 -u DIR`",
      "mssdfs mount vol dir", [arguments] { return Mount(*arguments); });
  mount.Required("VOL", "A volume, which other processes may be using",
                 &arguments->settings.volume);
  mount.Required("DIR", "Where it appears", &arguments->settings.directory);
  mount.Flag("--allow-other", "Let other users in, as root's mounts always do",
             &arguments->settings.allow_other);
  mount.Flag("--page-cache", "Use the kernel's cache for a strict volume or a service too",
             &arguments->settings.page_cache);
  mount.Flag("--read-only", "Refuse every change with EROFS", &arguments->read_only);
  mount.Optional("-o", "LIST", "Options as in fstab, such as noexec,cache=1G", &arguments->options);
  mount.Flag("--foreground", "Stay until the mount ends", &arguments->foreground);
}

}  // namespace mssdfs
