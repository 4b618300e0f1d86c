#include "tools/vm/relay.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "emu/guest/channel.h"
#include "tools/common/failure.h"
#include "tools/vm/descriptor.h"
#include "tools/vm/terminal.h"

namespace mssdfs {
namespace {

sigset_t BlockSignal(int number) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  pthread_sigmask(SIG_BLOCK, &set, nullptr);
  return set;
}

void SendWindowSize(int channel, int resizes) {
  signalfd_siginfo signal;
  winsize size;
  if (read(resizes, &signal, sizeof(signal)) > 0 && ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0) {
    SendMessage(channel, MessageKind::kWindowSize, {reinterpret_cast<char*>(&size), sizeof(size)});
  }
}

// Runs until the input ends or the channel is shut down.
void SendInput(int channel, int resizes) {
  // The guest may end before it has read everything.
  BlockSignal(SIGPIPE);
  char buffer[kMaxPayloadBytes];
  pollfd sources[] = {{channel, 0, 0}, {resizes, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
  while (MayReadInput()) {
    if (poll(sources, 3, -1) < 0) continue;
    if (sources[0].revents != 0) return;
    if (sources[1].revents != 0) SendWindowSize(channel, resizes);
    if (sources[2].revents == 0 || !MayReadInput()) continue;
    const ssize_t got = read(STDIN_FILENO, buffer, sizeof(buffer));
    if (got < 0 && (errno == EINTR || errno == EAGAIN)) continue;
    if (got <= 0) break;
    if (!SendMessage(channel, MessageKind::kInput, {buffer, static_cast<size_t>(got)})) return;
  }
  SendMessage(channel, MessageKind::kEndOfInput);
}

// Sends input from a thread of its own, so that a command which reads none can still write.
class InputSender {
 public:
  InputSender(int channel, bool on_terminal) : channel_(channel), resizes_(WatchResizes()) {
    if (on_terminal) MakeTerminalRaw();
    thread_ = std::thread(SendInput, channel, resizes_.get());
  }

  ~InputSender() {
    shutdown(channel_, SHUT_RDWR);
    thread_.join();
    RestoreTerminal();
  }

 private:
  static HostFd WatchResizes() {
    const sigset_t set = BlockSignal(SIGWINCH);
    return {signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK), "cannot watch the terminal's size"};
  }

  int channel_;
  HostFd resizes_;
  std::thread thread_;
};

}  // namespace

bool AwaitBoot(int channel, int seconds) {
  pollfd readable = {channel, POLLIN, 0};
  if (TEMP_FAILURE_RETRY(poll(&readable, 1, seconds * 1000)) <= 0) return false;
  const std::optional<Message> message = ReceiveMessage(channel);
  return message && message->kind == MessageKind::kStarted;
}

std::optional<int> RelayStreams(int channel, bool on_terminal) {
  const InputSender input(channel, on_terminal);
  while (const std::optional<Message> message = ReceiveMessage(channel)) {
    if (message->kind == MessageKind::kExited) return static_cast<uint8_t>(message->payload[0]);
    if (message->kind == MessageKind::kErrorOutput) {
      WriteAll(STDERR_FILENO, message->payload);
    } else if (!WriteAll(STDOUT_FILENO, message->payload)) {
      throw Failure("cannot write to standard output: " + ErrnoText());
    }
  }
  return std::nullopt;
}

}  // namespace mssdfs
