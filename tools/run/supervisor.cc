#include "tools/run/supervisor.h"

#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <optional>
#include <ulibfs/ulibfs.hpp>
#include <vector>

#include "tools/common/failure.h"
#include "tools/common/volume_text.h"

namespace mssdfs {
namespace {

// From the keeper, it carries the command's status. To the keeper, it says that `run` was killed.
int Notice() { return SIGRTMAX; }

// Job control is left to the terminal, which stops and continues all three processes together.
sigset_t AwaitedSignals() {
  sigset_t signals;
  sigfillset(&signals);
  for (const int signal : {SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT}) sigdelset(&signals, signal);
  return signals;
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
  constexpr int kSignalled = 128;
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

int Keep(const std::string& path, const std::function<int()>& start) {
  const pid_t run = getppid();
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const std::vector<int> inherited = OpenDescriptors();
  const ulibfs::Volume volume(path);
  // Anywhere else, standard error is the command's alone.
  if (isatty(STDERR_FILENO) != 0) WarnOfFallbacks("mssdfs run", volume.get());
  const pid_t command = Spawn(SIGKILL, start);
  // Whoever reads the command's output must not wait for this process.
  for (const int fd : inherited) close(fd);

  std::optional<int> status;
  while (true) {
    const siginfo_t signal = AwaitSignal();
    if (signal.si_signo != SIGCHLD) {
      if (!status && signal.si_pid == run) {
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
    // With nobody left, the volume is unmounted before `run` returns.
    if (ended < 0) return status.value_or(kExitFailure);
    if (was_running && status && getppid() == run) sigqueue(run, Notice(), {.sival_int = *status});
  }
}

}  // namespace

int Supervise(const std::string& volume, const std::function<int()>& start) {
  const sigset_t awaited = AwaitedSignals();
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, &awaited, &mask);
  const sighandler_t on_child = signal(SIGCHLD, SIG_DFL);
  const pid_t keeper = Spawn(Notice(), [&] {
    return Keep(volume, [&] {
      signal(SIGCHLD, on_child);
      pthread_sigmask(SIG_SETMASK, &mask, nullptr);
      return start();
    });
  });
  while (true) {
    const siginfo_t signal = AwaitSignal();
    int how = 0;
    if (signal.si_signo == SIGCHLD) {
      if (waitpid(keeper, &how, WNOHANG) == keeper) return ShellStatus(how);
    } else if (signal.si_signo == Notice() && signal.si_pid == keeper) {
      return signal.si_value.sival_int;
    } else if (!IsFromTerminal(signal)) {
      kill(keeper, signal.si_signo);
    }
  }
}

}  // namespace mssdfs
