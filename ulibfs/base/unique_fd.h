#ifndef ULIBFS_BASE_UNIQUE_FD_H_
#define ULIBFS_BASE_UNIQUE_FD_H_

#include <unistd.h>

#include <utility>

#include "ulibfs/base/cancellation.h"

namespace mssdfs {

// Owns a descriptor, and closes it at its end. It has no lock.
class UniqueFd {
 public:
  UniqueFd() = default;
  explicit UniqueFd(int fd) : fd_(fd) {}
  UniqueFd(UniqueFd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  UniqueFd& operator=(UniqueFd&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~UniqueFd() {
    if (!valid()) return;
    const NoCancellation no_cancellation;
    close(fd_);
  }

  bool valid() const { return fd_ >= 0; }
  int get() const { return fd_; }
  int Release() { return std::exchange(fd_, -1); }

 private:
  int fd_ = -1;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_UNIQUE_FD_H_
