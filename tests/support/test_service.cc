#include "tests/support/test_service.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <filesystem>
#include <fstream>
#include <stdexcept>

namespace mssdfs {
namespace {

std::string Contents(const std::string& path) {
  std::string text;
  std::getline(std::ifstream(path), text, '\0');
  return text;
}

}  // namespace

std::string CommandPath() {
  return std::filesystem::read_symlink("/proc/self/exe").parent_path() / "mssdfs";
}

TestService::TestService(std::string volume, std::vector<std::string> options)
    : volume_(std::move(volume)), options_(std::move(options)) {
  chmod(directory_.path().c_str(), 0711);
  Start();
}

TestService::~TestService() {
  if (process_ != nullptr) {
    EXPECT_EQ(Stop(), 0) << Contents(directory_.path() + "/log");
  }
}

void TestService::Start() {
  std::vector<std::string> arguments = {CommandPath(), "serve", volume_, "--socket", socket()};
  arguments.insert(arguments.end(), options_.begin(), options_.end());
  std::vector<char*> words(arguments.size() + 1);
  for (size_t i = 0; i < arguments.size(); i++) words[i] = arguments[i].data();
  const std::string log = directory_.path() + "/log";
  unlink(log.c_str());
  process_ = std::make_unique<Child>([&] {
    dup2(open(log.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600), STDERR_FILENO);
    execv(words[0], words.data());
  });
  // The socket of one that was killed is still there, so that proves nothing.
  for (; Contents(log).find("serve: serving ") == std::string::npos; usleep(500)) {
    siginfo_t ended{};
    if (waitid(P_PID, pid(), &ended, WEXITED | WNOHANG | WNOWAIT) != 0 || ended.si_pid != 0) {
      process_.reset();
      throw std::runtime_error("the service did not start: " + Contents(log));
    }
  }
}

int TestService::Stop(int signal) {
  kill(pid(), signal);
  return std::exchange(process_, nullptr)->Wait();
}

}  // namespace mssdfs
