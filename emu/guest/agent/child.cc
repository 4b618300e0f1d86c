#include "emu/guest/agent/child.h"

#include <fcntl.h>
#include <pty.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <string>
#include <system_error>
#include <vector>

#include "emu/guest/job.h"

namespace mssdfs {
namespace {

constexpr int kExitCannotRun = 126;
constexpr int kExitNotFound = 127;

// The two ends of one standard stream.
struct Stream {
  int agent;
  int child;
};

int Check(int result, const char* what) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), what);
  return result;
}

std::string ReadJobFile(const char* name) {
  const int fd = Check(open((std::string("/run/mssdfs/") + name).c_str(), O_RDONLY), name);
  std::string content(lseek(fd, 0, SEEK_END), '\0');
  Check(static_cast<int>(pread(fd, content.data(), content.size(), 0)), name);
  close(fd);
  return content;
}

std::vector<char*> SplitList(std::string& list) {
  std::vector<char*> words;
  for (size_t at = 0; at < list.size(); at += strlen(words.back()) + 1) words.push_back(&list[at]);
  words.push_back(nullptr);
  return words;
}

enum Direction { kToChild, kFromChild };

Stream MakePipe(Direction direction) {
  int ends[2];
  Check(pipe(ends), "pipe");
  return direction == kToChild ? Stream{ends[1], ends[0]} : Stream{ends[0], ends[1]};
}

std::array<Stream, 3> MakeStreams(const std::string& terminal_file) {
  job::Terminal terminal;
  if (terminal_file.size() != sizeof(terminal)) {
    return {MakePipe(kToChild), MakePipe(kFromChild), MakePipe(kFromChild)};
  }
  memcpy(&terminal, terminal_file.data(), sizeof(terminal));
  const winsize size = {terminal.rows, terminal.columns, 0, 0};
  Stream screen;
  Check(openpty(&screen.agent, &screen.child, nullptr, nullptr, &size), "openpty");
  const auto copy = [&] { return Stream{dup(screen.agent), dup(screen.child)}; };
  return {copy(), screen,
          terminal.shows_errors ? Stream{-1, dup(screen.child)} : MakePipe(kFromChild)};
}

[[noreturn]] void BecomeCommand(const std::array<Stream, 3>& streams, const std::string& directory,
                                char** arguments, char** environment) {
  setsid();
  for (int fd = 0; fd < 3; ++fd) dup2(streams[fd].child, fd);
  closefrom(3);
  if (isatty(STDIN_FILENO)) ioctl(STDIN_FILENO, TIOCSCTTY, 0);
  signal(SIGPIPE, SIG_DFL);
  if (chdir(directory.c_str()) != 0) {
    fprintf(stderr, "mssdfs: the guest cannot enter %s: %m\n", directory.c_str());
    _exit(kExitCannotRun);
  }
  environ = environment;
  execvp(arguments[0], arguments);
  const bool missing = errno == ENOENT;
  fprintf(stderr, "mssdfs: the guest cannot run %s: %m\n", arguments[0]);
  _exit(missing ? kExitNotFound : kExitCannotRun);
}

}  // namespace

Child StartJob() {
  const std::string directory = ReadJobFile(job::kDirectory);
  std::string arguments = ReadJobFile(job::kArguments);
  std::string environment = ReadJobFile(job::kEnvironment);
  const std::array<Stream, 3> streams = MakeStreams(ReadJobFile(job::kTerminal));
  const pid_t pid = Check(fork(), "fork");
  if (pid == 0) {
    BecomeCommand(streams, directory, SplitList(arguments).data(), SplitList(environment).data());
  }
  for (const Stream& stream : streams) close(stream.child);
  return {pid, streams[0].agent, streams[1].agent, streams[2].agent};
}

}  // namespace mssdfs
