// Places for a test's files, which vanish with their owner.
#ifndef TESTS_SUPPORT_SCRATCH_H_
#define TESTS_SUPPORT_SCRATCH_H_

#include <string>

namespace mssdfs {

// A new directory under TMPDIR.
class ScratchDirectory {
 public:
  ScratchDirectory();
  ScratchDirectory(const ScratchDirectory&) = delete;
  ~ScratchDirectory();

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

// An empty file in memory, whatever the size of /dev/shm. Children can open its path too.
class MemoryFile {
 public:
  MemoryFile();
  MemoryFile(const MemoryFile&) = delete;
  ~MemoryFile();

  const std::string& path() const { return path_; }

 private:
  int fd_;
  std::string path_;
};

}  // namespace mssdfs

#endif  // TESTS_SUPPORT_SCRATCH_H_
