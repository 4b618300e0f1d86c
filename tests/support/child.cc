#include "tests/support/child.h"

#include <grp.h>
#include <gtest/gtest.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <deque>
#include <fstream>
#include <system_error>
#include <utility>

namespace mssdfs {
namespace {

int CountFailures() {
  const testing::TestResult& result =
      *testing::UnitTest::GetInstance()->current_test_info()->result();
  int failures = 0;
  for (int i = 0; i < result.total_part_count(); ++i) {
    failures += result.GetTestPartResult(i).failed();
  }
  return failures;
}

void CloseEnd(int& fd) {
  if (fd >= 0) close(std::exchange(fd, -1));
}

bool ReceiveAll(int fd, void* buffer, size_t count) {
  for (size_t done = 0; done < count;) {
    const ssize_t got =
        TEMP_FAILURE_RETRY(read(fd, static_cast<char*>(buffer) + done, count - done));
    if (got <= 0) return false;
    done += got;
  }
  return true;
}

bool SendAll(int fd, const void* buffer, size_t count) {
  for (size_t done = 0; done < count;) {
    const ssize_t sent = TEMP_FAILURE_RETRY(
        send(fd, static_cast<const char*>(buffer) + done, count - done, MSG_NOSIGNAL));
    if (sent <= 0) return false;
    done += sent;
  }
  return true;
}

}  // namespace

Child::Child(const std::function<void()>& body) {
  std::fflush(nullptr);
  pid_ = fork();
  if (pid_ < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (pid_ > 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  const int inherited_failures = CountFailures();
  try {
    body();
  } catch (const std::exception& error) {
    ADD_FAILURE() << error.what();
  }
  std::fflush(nullptr);
  _exit(CountFailures() > inherited_failures ? 1 : 0);
}

Child::~Child() {
  if (pid_ > 0) Kill();
}

int Child::Wait() {
  int status = 0;
  if (pid_ <= 0 || TEMP_FAILURE_RETRY(waitpid(pid_, &status, 0)) != pid_) return 1;
  pid_ = 0;
  return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

void Child::Kill() {
  ASSERT_GT(pid_, 0);
  kill(pid_, SIGKILL);
  Wait();
}

void Child::WaitUntilBlocked() const {
  for (;; usleep(1000)) {
    std::string line;
    std::getline(std::ifstream("/proc/" + std::to_string(pid_) + "/stat"), line);
    const char state = line.at(line.rfind(')') + 2);
    if (state == 'S' || state == 'Z') return;
  }
}

bool InProcesses(int count, const std::function<void(int)>& body) {
  std::deque<Child> children;
  for (int i = 0; i < count; ++i) children.emplace_back([&] { body(i); });
  bool succeeded = true;
  for (Child& child : children) succeeded &= child.Wait() == 0;
  return succeeded;
}

Channel::Channel() {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
    throw std::system_error(errno, std::generic_category(), "socketpair");
  }
  sending_end_ = ends[0];
  receiving_end_ = ends[1];
}

Channel::~Channel() { Close(); }

void Channel::Close() {
  CloseEnd(sending_end_);
  CloseEnd(receiving_end_);
}

bool Channel::Send(const std::string& message) {
  CloseEnd(receiving_end_);
  const size_t size = message.size();
  return SendAll(sending_end_, &size, sizeof(size)) && SendAll(sending_end_, message.data(), size);
}

std::optional<std::string> Channel::Receive() {
  CloseEnd(sending_end_);
  size_t size = 0;
  if (!ReceiveAll(receiving_end_, &size, sizeof(size))) return std::nullopt;
  std::string message(size, '\0');
  if (!ReceiveAll(receiving_end_, message.data(), size)) return std::nullopt;
  return message;
}

void BecomeOrdinaryUser() {
  constexpr uid_t kNobody = 65534;
  if (geteuid() != 0) return;
  if (setgroups(0, nullptr) != 0 || setgid(kNobody) != 0 || setuid(kNobody) != 0) {
    throw std::system_error(errno, std::generic_category(), "setuid");
  }
  // A change of user resets both, and would hide the process's own /proc entries from it.
  prctl(PR_SET_DUMPABLE, 1);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
}

}  // namespace mssdfs
