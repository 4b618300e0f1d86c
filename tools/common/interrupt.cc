#include "tools/common/interrupt.h"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <ctime>
#include <utility>

#include "tools/common/failure.h"

namespace mssdfs {
namespace {

// The handler may neither lock nor allocate, hence the fixed table.
std::array<std::atomic<const char*>, 64> directories;
std::atomic<int> deferrals;
std::atomic<int> pending_signal;
std::atomic<time_t> first_signal_time;
std::atomic<pid_t> owner;  // A child of fork() inherits the handler, but not the directories.

// Makes only calls that are safe in a signal handler.
void RemoveFlatDirectory(const char* path) {
  const int fd = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
  if (fd < 0) return;
  alignas(dirent64) char entries[4096];
  for (ssize_t bytes = 0; (bytes = getdents64(fd, entries, sizeof(entries))) > 0;) {
    for (ssize_t at = 0; at < bytes;) {
      const auto* entry = reinterpret_cast<const dirent64*>(entries + at);
      unlinkat(fd, entry->d_name, 0);
      at += entry->d_reclen;
    }
  }
  close(fd);
  rmdir(path);
}

// One Ctrl-C or timeout may deliver two signals at once, so only a later one means "stop now".
bool HasWaitedLongEnough() {
  constexpr time_t kPatienceSeconds = 3;
  timespec now = {};
  clock_gettime(CLOCK_MONOTONIC, &now);
  time_t first = 0;
  return !first_signal_time.compare_exchange_strong(first, now.tv_sec) &&
         now.tv_sec - first >= kPatienceSeconds;
}

void OnSignal(int number) {
  if (getpid() == owner) {
    if (deferrals > 0 && !HasWaitedLongEnough()) {
      pending_signal = number;
      return;
    }
    for (const std::atomic<const char*>& directory : directories) {
      if (const char* path = directory) RemoveFlatDirectory(path);
    }
  }
  std::signal(number, SIG_DFL);
  std::raise(number);
}

void InstallHandler() {
  owner = getpid();
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction action = {};
    sigaction(number, nullptr, &action);
    // Respect nohup, and a subcommand that handles the signal itself.
    if (action.sa_handler != SIG_DFL) continue;
    action.sa_handler = OnSignal;
    action.sa_flags = SA_RESTART;
    sigaction(number, &action, nullptr);
  }
}

bool ReplaceDirectory(const char* from, const char* to) {
  for (std::atomic<const char*>& directory : directories) {
    if (directory == from) {
      directory = to;
      return true;
    }
  }
  return false;
}

}  // namespace

DirectoryRemover::DirectoryRemover(std::string path) : path_(std::move(path)) {
  InstallHandler();
  if (!ReplaceDirectory(nullptr, path_.c_str())) {
    RemoveFlatDirectory(path_.c_str());
    throw Failure("too many scratch directories at once; use fewer targets");
  }
}

DirectoryRemover::~DirectoryRemover() {
  RemoveFlatDirectory(path_.c_str());
  ReplaceDirectory(path_.c_str(), nullptr);
}

DeferredInterrupt::DeferredInterrupt() {
  ++deferrals;
  InstallHandler();
}

DeferredInterrupt::~DeferredInterrupt() {
  if (--deferrals == 0 && pending_signal != 0) std::raise(pending_signal);
}

bool Interrupted() { return pending_signal.load(std::memory_order_relaxed) != 0; }

}  // namespace mssdfs
