#include "ulibfs/engine/mounts/pager_process.h"

#include <dlfcn.h>
#include <poll.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

namespace mssdfs {
namespace {

// The command that was built with this library, or else the one on the PATH.
std::string FindCommand() {
  Dl_info self{};
  if (dladdr(reinterpret_cast<void*>(&FindCommand), &self) != 0 && self.dli_fname != nullptr) {
    const std::string library = self.dli_fname;
    std::string beside = library.substr(0, library.rfind('/') + 1) + "../bin/mssdfs";
    if (beside.starts_with('/') && access(beside.c_str(), X_OK) == 0) return beside;
  }
  return "mssdfs";
}

// The command returns at once, and leaves the pager behind.
bool Spawn(std::string volume_path, int socket) {
  std::string command = FindCommand();
  std::string subcommand = "pager";
  const std::array<char*, 4> words = {command.data(), subcommand.data(), volume_path.data()};
  const std::array<char*, 1> environment = {};
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, socket, STDIN_FILENO);
  for (const int output : {STDOUT_FILENO, STDERR_FILENO})
    posix_spawn_file_actions_addopen(&actions, output, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
  pid_t child = 0;
  const int failure =
      posix_spawnp(&child, words[0], &actions, nullptr, words.data(), environment.data());
  posix_spawn_file_actions_destroy(&actions);
  if (failure == 0) TEMP_FAILURE_RETRY(waitpid(child, nullptr, 0));
  return failure == 0;
}

}  // namespace

std::optional<mount_link::Address> PagerProcess::Start() {
  std::array<int, 2> ends{};
  // A set-id program must not run what its user's PATH names.
  if (volume_path_.empty() || getauxval(AT_SECURE) != 0 ||
      socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    return address_;
  }
  socket_ = UniqueFd(ends[0]);
  starter_ = getpid();
  // There is one attempt.
  const bool spawned = Spawn(std::exchange(volume_path_, {}), UniqueFd(ends[1]).get());
  mount_link::Address address{};
  if (spawned && TEMP_FAILURE_RETRY(read(ends[0], &address, sizeof(address))) == sizeof(address))
    address_ = address;
  return address_;
}

// The pager answers with a byte if it stays, and otherwise by ending.
void PagerProcess::Stop() {
  constexpr int kMostMilliseconds = 5000;
  const NoCancellation no_cancellation;
  if (!address_ || starter_ != getpid()) return;
  shutdown(socket_.get(), SHUT_WR);
  pollfd answer{socket_.get(), POLLIN, 0};
  TEMP_FAILURE_RETRY(poll(&answer, 1, kMostMilliseconds));
}

}  // namespace mssdfs
