#ifndef TESTS_SUPPORT_TEST_SERVICE_H_
#define TESTS_SUPPORT_TEST_SERVICE_H_

#include <csignal>
#include <memory>
#include <string>
#include <vector>

#include "tests/support/child.h"
#include "tests/support/scratch.h"

namespace mssdfs {

// The built `mssdfs`, which lies beside the tests.
std::string CommandPath();

// `mssdfs serve`, on a socket that every user can reach.
class TestService {
 public:
  // Throws if it does not start.
  TestService(std::string volume, std::vector<std::string> options);
  TestService(const TestService&) = delete;
  ~TestService();

  void Start();
  // Returns what Child::Wait does.
  int Stop(int signal = SIGTERM);

  const std::string& volume() const { return volume_; }
  std::string socket() const { return directory_.path() + "/socket"; }
  pid_t pid() const { return process_->pid(); }

 private:
  const std::string volume_;
  const std::vector<std::string> options_;
  const ScratchDirectory directory_;
  std::unique_ptr<Child> process_;
};

}  // namespace mssdfs

#endif  // TESTS_SUPPORT_TEST_SERVICE_H_
