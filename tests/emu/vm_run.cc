#include "tests/emu/vm_run.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <sstream>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "tests/support/skips.h"

namespace mssdfs {
namespace {

// A guest that hangs fails its test.
constexpr unsigned kTimeLimitSeconds = 900;

}  // namespace

std::string BuiltProgram(const std::string& name) { return MSSDFS_PROGRAMS "/" + name; }

std::string ReadWholeFile(const std::string& path) {
  return (std::ostringstream() << std::ifstream(path, std::ios::binary).rdbuf()).str();
}

void WriteWholeFile(const std::string& path, std::string_view bytes) {
  EXPECT_TRUE(std::ofstream(path, std::ios::binary) << bytes << std::flush) << path;
}

std::string Transcript(const VmResult& result) {
  constexpr std::string_view kMark = "[  SKIPPED ]";
  std::string text = result.output + "\n" + result.errors;
  for (size_t at = 0; (at = text.find(kMark, at)) != std::string::npos;) {
    text.replace(at, kMark.size(), "[ skipped in the guest ]");
  }
  return text;
}

testing::AssertionResult Exited(const VmResult& result, int status) {
  if (result.status == status) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "status " << result.status << ", not " << status << "\n"
                                     << Transcript(result);
}

VmRun::VmRun(std::vector<std::string> arguments, const VmOptions& options) {
  WriteWholeFile(input_.path(), options.input);
  arguments.insert(arguments.begin(), {options.program, "vm"});
  pid_ = fork();
  if (pid_ < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (pid_ > 0) return;

  prctl(PR_SET_PDEATHSIG, SIGKILL);
  setsid();
  signal(SIGINT, SIG_DFL);
  alarm(kTimeLimitSeconds);
  const std::string streams[] = {input_.path(), output_.path(), errors_.path()};
  for (int fd = 0; fd < 3; ++fd) {
    dup2(open((options.terminal.empty() ? streams[fd] : options.terminal).c_str(), O_RDWR), fd);
  }
  if (!options.scratch_parent.empty()) setenv("TMPDIR", options.scratch_parent.c_str(), 1);
  std::vector<char*> words;
  for (std::string& word : arguments) words.push_back(word.data());
  words.push_back(nullptr);
  if (chdir(options.directory.c_str()) == 0) execv(words[0], words.data());
  perror(words[0]);
  _exit(127);
}

VmRun::~VmRun() {
  if (pid_ <= 0) return;
  kill(pid_, SIGTERM);
  Finish();
}

bool VmRun::AwaitOutput(std::string_view text) const {
  while (ReadWholeFile(output_.path()).find(text) == std::string::npos) {
    siginfo_t ended = {};
    waitid(P_PID, pid_, &ended, WEXITED | WNOHANG | WNOWAIT);
    if (ended.si_pid != 0) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
  return true;
}

VmResult VmRun::Finish() {
  int status = 0;
  EXPECT_GT(waitpid(std::exchange(pid_, 0), &status, 0), 0);
  VmResult result = {WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status),
                     ReadWholeFile(output_.path()), ReadWholeFile(errors_.path())};
  ForwardSkips(result.output);
  return result;
}

ImageVolume::ImageVolume(std::string_view zone) {
  WriteWholeFile(memory(), std::string(kZoneOffset, '\0').append(zone));
  WriteWholeFile(block(), std::string(1 << 20, '\0'));
}

}  // namespace mssdfs
