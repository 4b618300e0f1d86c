#ifndef MSSDFS_TOOLS_MOUNT_VOLUME_FD_H_
#define MSSDFS_TOOLS_MOUNT_VOLUME_FD_H_

#include <ulibfs/ulibfs.h>

#include <cerrno>
#include <utility>

namespace mssdfs::fuse {

// Owns a descriptor of a volume. If opening failed, it keeps the reason.
class VolumeFd {
 public:
  VolumeFd() = default;
  VolumeFd(ulibfs_volume* volume, int fd) : volume_(volume), fd_(fd), error_(fd < 0 ? errno : 0) {}
  static VolumeFd ById(ulibfs_volume* volume, uint64_t id, int flags = O_PATH) {
    return {volume, ulibfs_open_by_id(volume, id, flags)};
  }
  VolumeFd(VolumeFd&& other) noexcept { *this = std::move(other); }
  VolumeFd& operator=(VolumeFd&& other) noexcept {
    std::swap(volume_, other.volume_);
    std::swap(fd_, other.fd_);
    std::swap(error_, other.error_);
    return *this;
  }
  ~VolumeFd() {
    if (fd_ >= 0) ulibfs_close(volume_, fd_);
  }

  int get() const { return fd_; }
  int error() const { return error_; }
  int Release() { return std::exchange(fd_, -1); }

 private:
  ulibfs_volume* volume_ = nullptr;
  int fd_ = -1;
  int error_ = EBADF;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_VOLUME_FD_H_
