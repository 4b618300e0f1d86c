#ifndef MSSDFS_TOOLS_VM_DESCRIPTOR_H_
#define MSSDFS_TOOLS_VM_DESCRIPTOR_H_

#include <cstdint>
#include <string>
#include <utility>

namespace mssdfs {

// Owns a file descriptor.
class HostFd {
 public:
  // Takes the result of the call that opened it. If that failed, throws "`what`: cause".
  HostFd(int fd, const std::string& what);
  HostFd(HostFd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  ~HostFd();

  // A file with no name, which takes memory only where it is written.
  static HostFd InMemory(const char* label, uint64_t bytes = 0);
  // The same on the disk, where scratch files go.
  static HostFd OnDisk(uint64_t bytes);

  int get() const { return fd_; }
  // How a process that has the descriptor opens the file again.
  std::string Path() const;
  uint64_t Size() const;
  std::string Read(uint64_t bytes) const;
  std::string ReadAll() const { return Read(Size()); }

 private:
  void Resize(uint64_t bytes) const;

  int fd_;
};

}  // namespace mssdfs

#endif  // MSSDFS_TOOLS_VM_DESCRIPTOR_H_
