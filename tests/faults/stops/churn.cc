// Keeps the library busy in several threads, and its write-back too, until it is killed.
#include <fcntl.h>
#include <unistd.h>

#include <cstdlib>
#include <string>
#include <thread>

namespace {

[[noreturn]] void Churn(const std::string& path, size_t bytes, int writes) {
  const std::string data(bytes, 'c');
  while (true) {
    const int fd = open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND, 0644);
    for (int i = 0; i < writes; i++) {
      if (write(fd, data.data(), bytes) < 0) std::abort();
    }
    close(fd);
    unlink(path.c_str());
  }
}

}  // namespace

int main() {
  // The mount is over once this returns.
  if (access("/mssd", F_OK) != 0 || write(STDOUT_FILENO, "\n", 1) != 1) return 1;
  const std::jthread small(Churn, "/mssd/small", 100, 1);
  const std::jthread large(Churn, "/mssd/large", 2048, 8000);
  Churn("/mssd/medium", 2048, 10);
}
