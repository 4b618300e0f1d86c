#ifndef MSSDFS_TOOLS_MOUNT_VOLUME_FD_H_
#define MSSDFS_TOOLS_MOUNT_VOLUME_FD_H_

#include <fuse_lowlevel.h>

#include <utility>

#include "ulibfs/volume/volume.h"

namespace mssdfs::fuse {

// A node's number is its id on the volume.
static_assert(FUSE_ROOT_ID == ULIBFS_ROOT_ID);
inline Target NodeOf(fuse_ino_t id) { return Target::Inode(FileId{id}); }
inline Target NameIn(fuse_ino_t parent, const char* name, int flags = 0) {
  return Target::In(FileId{parent}, name, flags);
}

// Owns a descriptor of a volume.
class VolumeFd {
 public:
  VolumeFd() = default;
  VolumeFd(Volume& volume, int fd) : volume_(&volume), fd_(fd) {}
  VolumeFd(VolumeFd&& other) noexcept : volume_(other.volume_), fd_(other.Release()) {}
  VolumeFd& operator=(VolumeFd&& other) noexcept {
    std::swap(volume_, other.volume_);
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~VolumeFd() {
    if (fd_ >= 0) Ignore(volume_->Call(request::Close{fd_}));
  }

  int get() const { return fd_; }
  int Release() { return std::exchange(fd_, -1); }

 private:
  Volume* volume_ = nullptr;
  int fd_ = -1;
};

}  // namespace mssdfs::fuse

#endif  // MSSDFS_TOOLS_MOUNT_VOLUME_FD_H_
