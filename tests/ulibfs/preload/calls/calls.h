// These tests use the working directory, and must pass on any Linux file system.
#ifndef TESTS_ULIBFS_PRELOAD_CALLS_CALLS_H_
#define TESTS_ULIBFS_PRELOAD_CALLS_CALLS_H_

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

namespace mssdfs {

// A new file, open for reading and writing at its start.
inline int Create(const char* name, const std::string& bytes = "", int flags = 0) {
  std::ofstream(name) << bytes;
  return open(name, O_RDWR | flags);
}

inline std::string Contents(const char* name) {
  std::ostringstream bytes;
  bytes << std::ifstream(name).rdbuf();
  return bytes.str();
}

// A directory of the host, which is usually not on the working directory's file system.
class OtherDirectory {
 public:
  OtherDirectory() { EXPECT_NE(mkdtemp(path_.data()), nullptr); }
  OtherDirectory(const OtherDirectory&) = delete;
  ~OtherDirectory() { std::filesystem::remove_all(path_); }

  std::string operator/(const std::string& name) const { return path_ + "/" + name; }

 private:
  std::string path_ = "/dev/shm/mssdfs-calls-XXXXXX";
};

inline int ErrnoOf(long result) { return result < 0 ? errno : 0; }

inline int ExitStatusOf(pid_t child) {
  int status = 0;
  return waitpid(child, &status, 0) == child && WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

template <typename Work>
pid_t InChild(const Work& work) {
  const pid_t child = fork();
  if (child == 0) _exit(work());
  return child;
}

}  // namespace mssdfs

#endif  // TESTS_ULIBFS_PRELOAD_CALLS_CALLS_H_
