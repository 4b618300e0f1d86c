// C++ owners for the handles of <ulibfs/ulibfs.h>, with the commonest calls. For any other call,
// pass Volume::get() and File::fd() to the C API. Every failure throws ulibfs::Error.
//
//   ulibfs::Volume volume("vol");
//   ulibfs::File file = volume.Open("/greeting", O_RDWR | O_CREAT);
//   file.Write("hello");  // Durable on return.
#ifndef ULIBFS_ULIBFS_HPP_
#define ULIBFS_ULIBFS_HPP_

#include <ulibfs/ulibfs.h>

#include <cerrno>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>
#include <vector>

namespace ulibfs {

// code() is the errno value, and what() is the library's own words.
class Error : public std::system_error {
 public:
  Error(int error, const std::string& message)
      : std::system_error(error, std::generic_category()), message_(message) {}

  const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  // Unlike a string, it is copied without throwing.
};

namespace internal {

[[noreturn]] inline void ThrowLastError(std::string_view path = {}) {
  const int error = errno;
  std::string message = ulibfs_last_error();
  if (!path.empty() && !message.starts_with(path)) message = std::string(path) + ": " + message;
  throw Error(error, message);
}

template <typename Integer>
Integer Check(Integer result, std::string_view path = {}) {
  if (result < 0) ThrowLastError(path);
  return result;
}

}  // namespace internal

inline void Mkfs(const std::string& volume, const ulibfs_mkfs_options& options = {}) {
  internal::Check(ulibfs_mkfs(volume.c_str(), &options));
}

// An open descriptor. It must not outlive its volume.
class File {
 public:
  File() = default;
  // Takes over `fd`.
  File(ulibfs_volume* volume, int fd) : volume_(volume), fd_(fd) {}
  File(File&& other) noexcept : volume_(other.volume_), fd_(std::exchange(other.fd_, -1)) {}
  File& operator=(File&& other) noexcept {
    File taken(std::move(other));
    std::swap(volume_, taken.volume_);
    std::swap(fd_, taken.fd_);
    return *this;
  }
  ~File() {
    if (fd_ >= 0) ulibfs_close(volume_, fd_);
  }

  ulibfs_volume* volume() const { return volume_; }
  int fd() const { return fd_; }

  // These two return how many bytes they read, which is zero at the end of the file.
  size_t Read(std::span<char> buffer) const {
    return internal::Check(ulibfs_read(volume_, fd_, buffer.data(), buffer.size()));
  }
  size_t ReadAt(off_t offset, std::span<char> buffer) const {
    return internal::Check(ulibfs_pread(volume_, fd_, buffer.data(), buffer.size(), offset));
  }

  // These two write every byte, or throw.
  void Write(std::string_view data) const {
    while (!data.empty()) {
      data.remove_prefix(internal::Check(ulibfs_write(volume_, fd_, data.data(), data.size())));
    }
  }
  void WriteAt(off_t offset, std::string_view data) const {
    while (!data.empty()) {
      const ssize_t written = ulibfs_pwrite(volume_, fd_, data.data(), data.size(), offset);
      data.remove_prefix(internal::Check(written));
      offset += written;
    }
  }

  void Truncate(off_t length) const { internal::Check(ulibfs_ftruncate(volume_, fd_, length)); }

  struct stat Stat() const {
    struct stat status = {};
    internal::Check(ulibfs_fstat(volume_, fd_, &status));
    return status;
  }

 private:
  ulibfs_volume* volume_ = nullptr;
  int fd_ = -1;
};

// A mount. Any thread may use it.
class Volume {
 public:
  explicit Volume(const std::string& volume, const std::string& options = "")
      : volume_(ulibfs_mount(volume.c_str(), options.empty() ? nullptr : options.c_str())) {
    if (!volume_) internal::ThrowLastError();
  }
  // Takes over a mount.
  explicit Volume(ulibfs_volume* mounted) : volume_(mounted) {}

  ulibfs_volume* get() const { return volume_.get(); }

  ulibfs_volume_info Info() const {
    ulibfs_volume_info info = {};
    internal::Check(ulibfs_info(get(), &info));
    return info;
  }

  ulibfs_placement_info Placement(int fd = ULIBFS_ALL_FILES) const {
    ulibfs_placement_info placement = {};
    internal::Check(ulibfs_placement(get(), fd, &placement));
    return placement;
  }

  File Open(const std::string& path, int flags, mode_t mode = 0666) const {
    return {get(), internal::Check(ulibfs_open(get(), path.c_str(), flags, mode), path)};
  }

  struct stat Stat(const std::string& path) const {
    struct stat status = {};
    internal::Check(ulibfs_stat(get(), path.c_str(), &status), path);
    return status;
  }

  void Mkdir(const std::string& path, mode_t mode = 0777) const {
    internal::Check(ulibfs_mkdir(get(), path.c_str(), mode), path);
  }
  void Rmdir(const std::string& path) const {
    internal::Check(ulibfs_rmdir(get(), path.c_str()), path);
  }
  void Unlink(const std::string& path) const {
    internal::Check(ulibfs_unlink(get(), path.c_str()), path);
  }
  void Rename(const std::string& from, const std::string& to) const {
    internal::Check(ulibfs_rename(get(), from.c_str(), to.c_str()), from);
  }

  // The names in a directory, without "." and "..", in no particular order.
  std::vector<std::string> List(const std::string& path) const {
    const auto close = [this](DIR* stream) { ulibfs_closedir(get(), stream); };
    const std::unique_ptr<DIR, decltype(close)> stream(ulibfs_opendir(get(), path.c_str()), close);
    if (!stream) internal::ThrowLastError(path);
    std::vector<std::string> names;
    for (;;) {
      errno = 0;
      const dirent* entry = ulibfs_readdir(get(), stream.get());
      if (entry == nullptr) break;
      const std::string_view name = entry->d_name;
      if (name != "." && name != "..") names.emplace_back(name);
    }
    if (errno != 0) internal::ThrowLastError(path);
    return names;
  }

 private:
  struct Unmount {
    void operator()(ulibfs_volume* volume) const { ulibfs_unmount(volume); }
  };

  std::unique_ptr<ulibfs_volume, Unmount> volume_;
};

}  // namespace ulibfs

#endif  // ULIBFS_ULIBFS_HPP_
