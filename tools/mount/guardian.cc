#include "tools/mount/guardian.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <span>

#include "tools/common/failure.h"

namespace mssdfs::fuse {
namespace {

// The kernel reads to no buffer that is smaller than the largest request.
constexpr size_t kRequestBytes = 16 << 20;
constexpr size_t kHeadersBytes = Guardian::kMostReaders * sizeof(fuse_in_header);

// The kernel ignores this if the request has been answered, or takes no answer.
void FailRequest(int device, const fuse_in_header& request) {
  const fuse_out_header reply{sizeof(reply), -ENOTCONN, request.unique};
  if (request.unique != 0) syscall(SYS_write, device, &reply, sizeof(reply));
}

}  // namespace

Guardian::Guardian() {
  Result<Mapping> shared =
      Mapping::OfFile(-1, 0, kHeadersBytes + kRequestBytes, PROT_READ | PROT_WRITE,
                      MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE);
  if (!shared.ok()) throw Failure("cannot map memory: " + ErrnoText(shared.code()));
  shared_ = shared.Take();
}

Guardian::~Guardian() {
  if (process_ <= 0) return;
  kill(process_, SIGKILL);
  waitpid(process_, nullptr, __WALL);
}

void Guardian::Start(int device) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw Failure("cannot make a pipe: " + ErrnoText());
  const UniqueFd server_alive(ends[0]);
  alive_ = UniqueFd(ends[1]);
  const pid_t server = getpid();
  // Not by fork, so that it is no client of the volume, and no child that wait() would wait for.
  process_ = static_cast<pid_t>(syscall(SYS_clone, 0, 0, 0, 0, 0));
  if (process_ == 0) Guard(device, server_alive.get(), server);
}

ssize_t Guardian::Receive(int device, void* buffer, size_t bytes) {
  thread_local const size_t reader = readers_++ % kMostReaders;
  constexpr size_t kHeader = sizeof(fuse_in_header);
  const std::array<iovec, 2> parts = {
      {{&headers()[reader], kHeader}, {static_cast<char*>(buffer) + kHeader, bytes - kHeader}}};
  const ssize_t received = readv(device, parts.data(), parts.size());
  if (received > 0) std::memcpy(buffer, &headers()[reader], kHeader);
  return received;
}

void Guardian::Guard(int device, int server_alive, pid_t server) const {
  sigset_t signals;
  sigfillset(&signals);
  sigprocmask(SIG_SETMASK, &signals, nullptr);
  prctl(PR_SET_NAME, "fuse-guardian");
  prctl(PR_SET_PDEATHSIG, SIGUSR1);
  setsid();
  syscall(SYS_chdir, "/");
  const auto [low, high] = std::minmax(device, server_alive);
  if (low > 0) close_range(0, low - 1, 0);
  close_range(low + 1, high - 1, 0);
  close_range(high + 1, ~0U, 0);
  for (siginfo_t signal{};
       getppid() == server && !(signal.si_signo == SIGUSR1 && signal.si_pid == server);)
    sigwaitinfo(&signals, &signal);

  auto* const request = reinterpret_cast<fuse_in_header*>(shared_.data() + kHeadersBytes);
  constexpr int kPollMilliseconds = 10;
  for (std::array<pollfd, 2> sources = {{{server_alive, POLLIN, 0}, {device, POLLIN, 0}}};
       sources[0].revents == 0 && (sources[1].revents & POLLERR) == 0;
       poll(sources.data(), sources.size(), kPollMilliseconds)) {
    // Again and again, since the server's threads die one by one.
    for (const fuse_in_header& header : std::span(headers(), kMostReaders))
      FailRequest(device, header);
    while (read(device, request, kRequestBytes) > 0) FailRequest(device, *request);
  }
  _exit(0);
}

}  // namespace mssdfs::fuse
