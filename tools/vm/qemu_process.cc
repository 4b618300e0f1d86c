#include "tools/vm/qemu_process.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdio>

#include "tools/common/failure.h"
#include "tools/vm/terminal.h"

namespace mssdfs {
namespace {

std::atomic<pid_t> running;

// Waiting means that the volume's locks are free by the time this process has ended.
void StopQemu() {
  const pid_t pid = running.exchange(0);
  if (pid <= 0) return;
  kill(pid, SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(pid, nullptr, 0));
}

void OnFatalSignal(int number) {
  StopQemu();
  RestoreTerminal();
  signal(number, SIG_DFL);
  raise(number);
}

void HandleFatalSignals() {
  for (const int number : {SIGHUP, SIGINT, SIGQUIT, SIGPIPE, SIGTERM}) {
    if (signal(number, OnFatalSignal) == SIG_IGN) signal(number, SIG_IGN);
  }
}

[[noreturn]] void BecomeQemu(const QemuArguments& arguments, pid_t parent, int messages) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) _exit(kExitFailure);
  // Signals from the terminal are for the parent to act on.
  setsid();
  dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
  dup2(messages, STDOUT_FILENO);
  dup2(messages, STDERR_FILENO);
  for (const int fd : arguments.descriptors) fcntl(fd, F_SETFD, 0);
  std::vector<char*> words;
  for (const std::string& word : arguments.words) words.push_back(const_cast<char*>(word.c_str()));
  words.push_back(nullptr);
  execvp(words[0], words.data());
  fprintf(stderr, "cannot run %s: %m; install the package qemu-system-x86\n", words[0]);
  _exit(kExitFailure);
}

}  // namespace

QemuProcess::QemuProcess(const QemuArguments& arguments)
    : messages_(HostFd::InMemory("qemu-messages")) {
  HandleFatalSignals();
  const pid_t parent = getpid();
  const pid_t pid = fork();
  if (pid < 0) throw Failure("cannot start QEMU: " + ErrnoText());
  if (pid == 0) BecomeQemu(arguments, parent, messages_.get());
  running = pid;
}

QemuProcess::~QemuProcess() { StopQemu(); }

}  // namespace mssdfs
