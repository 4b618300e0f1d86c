#include "tools/run/supervisor.h"

#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <filesystem>
#include <future>
#include <optional>
#include <thread>
#include <ulibfs/ulibfs.hpp>
#include <vector>

#include "tools/common/failure.h"
#include "tools/common/volume_text.h"
#include "ulibfs/volume/volume.h"

namespace mssdfs {
namespace {

// From the keeper, it carries the command's status. To the keeper, it says that `run` was killed.
int Notice() { return SIGRTMAX; }

constexpr int kSignalled = 128;
// The value with which `run` tells the keeper of a signal that the command has had already.
constexpr int kAlreadySent = 1;
constexpr std::array kStopSignals{SIGTSTP, SIGTTIN, SIGTTOU};

// Job control is left to the terminal, which stops and continues `run` and the command together.
sigset_t AwaitedSignals() {
  sigset_t signals;
  sigfillset(&signals);
  for (const int signal : kStopSignals) sigdelset(&signals, signal);
  sigdelset(&signals, SIGCONT);
  // The library needs this one, to survive poison.
  sigdelset(&signals, SIGBUS);
  return signals;
}

void AwaitSignalsFromNowOn() {
  const sigset_t signals = AwaitedSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

siginfo_t AwaitSignal() {
  const sigset_t signals = AwaitedSignals();
  siginfo_t signal{};
  while (sigwaitinfo(&signals, &signal) < 0) {
  }
  return signal;
}

// Such a signal goes to the whole process group, and so to the command already.
bool IsFromTerminal(const siginfo_t& signal) {
  return signal.si_code == SI_KERNEL &&
         (signal.si_signo == SIGINT || signal.si_signo == SIGQUIT || signal.si_signo == SIGWINCH);
}

int ShellStatus(int status) {
  return WIFEXITED(status) ? WEXITSTATUS(status) : kSignalled + WTERMSIG(status);
}

// The child gets `signal` when this process ends.
pid_t Spawn(int signal, const std::function<int()>& work) {
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) throw Failure("cannot start a process: " + ErrnoText());
  if (child != 0) return child;
  prctl(PR_SET_PDEATHSIG, signal);
  try {
    _exit(getppid() == parent ? work() : kExitFailure);
  } catch (const std::exception& error) {
    fmt::print(stderr, "mssdfs run: {}\n", error.what());
    _exit(kExitFailure);
  }
}

std::vector<int> OpenDescriptors() {
  std::vector<int> all;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    all.push_back(std::stoi(entry.path().filename()));
  }
  std::erase_if(all, [](int fd) { return fcntl(fd, F_GETFD) < 0; });
  return all;
}

// The keeper may hold locks of the volume, and nobody needs to see it stop. So it never does.
sigset_t WithoutStops(sigset_t mask) {
  for (const int signal : kStopSignals) sigaddset(&mask, signal);
  return mask;
}

void PassOnStops(pid_t command) {
  sigset_t pending;
  sigpending(&pending);
  for (const int signal : kStopSignals) {
    if (sigismember(&pending, signal) == 1) kill(command, signal);
  }
}

// Mounting and forking may wait for another process, and there is no command yet to take a signal.
void BecomeKillable(sigset_t mask) {
  sigdelset(&mask, Notice());
  sigaddset(&mask, SIGCHLD);
  pthread_sigmask(SIG_SETMASK, &mask, nullptr);
}

// So may unmounting. But a plain Ctrl-C must not leave the volume as a crash would, so signals
// count only once unmounting has taken long.
void UnmountKillably(sigset_t mask, FunctionRef<void()> unmount) {
  constexpr std::chrono::milliseconds kGrace(200);
  sigaddset(&mask, Notice());
  std::promise<void> unmounted;
  std::jthread watcher;
  try {
    watcher = std::jthread([mask, kGrace, done = unmounted.get_future()] {
      if (done.wait_for(kGrace) == std::future_status::ready) return;
      pthread_sigmask(SIG_SETMASK, &mask, nullptr);
      done.wait();
    });
  } catch (const std::system_error&) {
    pthread_sigmask(SIG_SETMASK, &mask, nullptr);
  }
  unmount();
  unmounted.set_value();
}

// Passes on the signals of `run`, and returns the command's status once no descendant is left.
int AwaitDescendants(pid_t run, pid_t command) {
  std::optional<int> status;
  sigset_t received;
  sigemptyset(&received);
  while (true) {
    const siginfo_t signal = AwaitSignal();
    if (signal.si_signo != SIGCHLD) {
      sigaddset(&received, signal.si_signo);
      const bool sent = signal.si_code == SI_QUEUE && signal.si_value.sival_int == kAlreadySent;
      if (!status && signal.si_pid == run && !sent) {
        kill(command, signal.si_signo == Notice() ? SIGKILL : signal.si_signo);
      }
      continue;
    }
    const bool was_running = !status;
    int how = 0;
    pid_t ended = 0;
    while ((ended = waitpid(-1, &how, WNOHANG)) > 0) {
      if (ended == command && !status) status = ShellStatus(how);
    }
    if (ended < 0) break;
    if (was_running && status && getppid() == run) sigqueue(run, Notice(), {.sival_int = *status});
  }
  // The signal that has ended the command was meant for all of `run`, so it is left pending.
  if (status && sigismember(&received, *status - kSignalled) == 1)
    kill(getpid(), *status - kSignalled);
  return status.value_or(kExitFailure);
}

// Returns the command's process, or 0 if it has not been started.
pid_t StartWithMount(fuse::PrivateMount& mount, const std::string& prefix,
                     const StartCommand& start) {
  const pid_t command = Spawn(SIGKILL, [&] {
    const auto made = mount.MountInChild();
    return made ? start(made) : kExitFailure;
  });
  // The server's threads must take no signal.
  AwaitSignalsFromNowOn();
  const std::string obstacle = mount.Serve();
  if (obstacle.empty()) return command;
  waitpid(command, nullptr, 0);
  fmt::print(stderr,
             "mssdfs run: there is no mount at {} ({}), so static and Go programs, asynchronous "
             "I/O, inotify and "
             "passed descriptors will not work there, and mappings are copied whole; --no-mount "
             "silences this\n",
             prefix, obstacle);
  return 0;
}

// `mask` has the signals that were blocked when `run` started.
int Keep(const Kept& kept, const sigset_t& mask, const StartCommand& start) {
  const auto& [path, options, mount_at] = kept;
  const pid_t run = getppid();
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const std::vector<int> inherited = OpenDescriptors();
  BecomeKillable(WithoutStops(mask));
  ulibfs::Volume volume(path, options + "," + kSealFromTheStart);
  // Anywhere else, standard error is the command's alone.
  if (isatty(STDERR_FILENO) != 0) WarnOfFallbacks("mssdfs run", volume.get());
  WarnOfUnsafeShutdown("mssdfs run", volume.get());
  std::optional<fuse::PrivateMount> mount;
  pid_t command = 0;
  if (!mount_at.empty()) {
    mount.emplace(*static_cast<Volume*>(volume.get()), std::filesystem::absolute(path), mount_at);
    command = StartWithMount(*mount, mount_at, start);
    if (command == 0) mount.reset();
  }
  if (command == 0) {
    BecomeKillable(WithoutStops(mask));
    command = Spawn(SIGKILL, [&] { return start(std::nullopt); });
    AwaitSignalsFromNowOn();
  }
  // It must outlive a kill of the command's whole group, to save the stores to mappings.
  setsid();
  PassOnStops(command);
  // Whoever reads the command's output must not wait for this process.
  const UniqueFd nothing(open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int fd : inherited) {
    // libfuse's messages must not go to whatever is opened next.
    if (fd > STDERR_FILENO || dup2(nothing.get(), fd) < 0) close(fd);
  }
  const int status = AwaitDescendants(run, command);
  if (mount) {
    mount->Finish([&] {
      if (getppid() == run) sigqueue(run, Notice(), {.sival_int = status});
    });
  }
  // With nobody left, the volume is unmounted before `run` returns.
  UnmountKillably(WithoutStops(mask), [&] {
    mount.reset();
    volume = ulibfs::Volume(static_cast<ulibfs_volume*>(nullptr));
  });
  return status;
}

}  // namespace

int Supervise(const Kept& kept, const StartCommand& start) {
  const sigset_t awaited = AwaitedSignals();
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, &awaited, &mask);
  const sighandler_t on_child = signal(SIGCHLD, SIG_DFL);
  const pid_t keeper = Spawn(Notice(), [&] {
    return Keep(kept, mask, [&](const auto& mount) {
      signal(SIGCHLD, on_child);
      pthread_sigmask(SIG_SETMASK, &mask, nullptr);
      return start(mount);
    });
  });
  while (true) {
    const siginfo_t signal = AwaitSignal();
    int how = 0;
    if (signal.si_signo == SIGCHLD) {
      if (waitpid(keeper, &how, WNOHANG) == keeper) return ShellStatus(how);
    } else if (signal.si_signo == Notice() && signal.si_pid == keeper) {
      return signal.si_value.sival_int;
    } else if (IsFromTerminal(signal)) {
      sigqueue(keeper, signal.si_signo, {.sival_int = kAlreadySent});
    } else {
      kill(keeper, signal.si_signo);
    }
  }
}

}  // namespace mssdfs
