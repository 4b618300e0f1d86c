// The guest's process 1 once it has booted: runs the job and carries its streams to the host.
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/reboot.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdio>
#include <stdexcept>
#include <thread>

#include "emu/guest/agent/child.h"
#include "emu/guest/channel.h"

namespace mssdfs {
namespace {

// The guest has one port, which the kernel adds in the background.
int OpenPort() {
  for (int tries = 0; tries < 3000; ++tries) {
    glob_t found = {};
    const int port =
        glob("/dev/vport*", 0, nullptr, &found) == 0 ? open(found.gl_pathv[0], O_RDWR) : -1;
    globfree(&found);
    if (port >= 0) return port;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  throw std::runtime_error("the port to the host did not appear");
}

void ForwardInput(int port, int input) {
  while (const std::optional<Message> message = ReceiveMessage(port)) {
    if (message->kind == MessageKind::kEndOfInput) break;
    if (message->kind == MessageKind::kWindowSize) {
      if (message->payload.size() == sizeof(winsize)) {
        ioctl(input, TIOCSWINSZ, message->payload.data());
      }
    } else if (!WriteAll(input, message->payload)) {
      break;
    }
  }
  close(input);
}

// Returns when nobody has either stream open.
void ForwardOutput(int port, const Child& child) {
  pollfd streams[] = {{child.output, POLLIN, 0}, {child.errors, POLLIN, 0}};
  const MessageKind kinds[] = {MessageKind::kOutput, MessageKind::kErrorOutput};
  char buffer[kMaxPayloadBytes];
  while (streams[0].fd >= 0 || streams[1].fd >= 0) {
    if (poll(streams, 2, -1) < 0) continue;
    for (int i = 0; i < 2; ++i) {
      if (streams[i].revents == 0) continue;
      const ssize_t got = TEMP_FAILURE_RETRY(read(streams[i].fd, buffer, sizeof(buffer)));
      if (got > 0) {
        SendMessage(port, kinds[i], {buffer, static_cast<size_t>(got)});
      } else {
        streams[i].fd = -1;
      }
    }
  }
}

// Reaps orphans meanwhile, as process 1 must.
char WaitForExitStatus(pid_t command) {
  int status = 0;
  while (wait(&status) != command) {
  }
  return static_cast<char>(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

void RunJob() {
  signal(SIGPIPE, SIG_IGN);
  const int port = OpenPort();
  // This waits for the host's end, before which a read would find the end of the file.
  SendMessage(port, MessageKind::kStarted);
  const Child child = StartJob();
  std::thread(ForwardInput, port, child.input).detach();
  std::thread output(ForwardOutput, port, child);
  const char status = WaitForExitStatus(child.pid);
  // What the command left running would hold its output open.
  kill(-1, SIGKILL);
  while (wait(nullptr) > 0) {
  }
  output.join();
  sync();
  SendMessage(port, MessageKind::kExited, {&status, 1});
  // The host cuts the power once it has read everything.
  for (;;) pause();
}

}  // namespace
}  // namespace mssdfs

int main() {
  if (getpid() != 1) {
    fputs("mssdfs-agent: only the guest's init runs this; use 'mssdfs vm'\n", stderr);
    return 2;
  }
  try {
    mssdfs::RunJob();
  } catch (const std::exception& error) {
    fprintf(stderr, "mssdfs-agent: %s\n", error.what());
  }
  return reboot(RB_POWER_OFF);
}
