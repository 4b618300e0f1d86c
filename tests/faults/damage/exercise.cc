#include "tests/faults/damage/exercise.h"

#include <algorithm>

namespace mssdfs {
namespace {

constexpr size_t kMostPaths = 150;
constexpr int64_t kWindow = 96 * kKiB;

class Exerciser {
 public:
  explicit Exerciser(ulibfs_volume* volume) : volume_(volume) {}

  std::vector<std::string> Run() {
    // The list grows as it is read.
    for (size_t i = 0; i < paths_.size(); i++) Visit(std::string(paths_[i]));
    for (size_t i = 0; i < paths_.size(); i++) Change(paths_[i], i);
    for (size_t i = paths_.size() - 1; i > 0; i--) Remove(paths_[i]);
    ulibfs_volume_info info;
    Note(ulibfs_info(volume_, &info));
    return std::move(complaints_);
  }

 private:
  bool Note(int64_t result) {
    if (result < 0 && errno == EUCLEAN) complaints_.emplace_back(ulibfs_last_error());
    return result >= 0;
  }

  void Visit(const std::string& path) {
    struct stat status = {};
    if (!Note(ulibfs_lstat(volume_, path.c_str(), &status))) return;
    Note(ulibfs_lgetxattr(volume_, path.c_str(), "user.long", buffer_.data(), buffer_.size()));
    if (S_ISDIR(status.st_mode)) List(path);
    if (S_ISREG(status.st_mode)) Read(path, status.st_size);
    if (S_ISLNK(status.st_mode)) {
      Note(ulibfs_readlink(volume_, path.c_str(), buffer_.data(), buffer_.size()));
      Note(ulibfs_stat(volume_, path.c_str(), &status));
    }
  }

  void List(const std::string& path) {
    DIR* stream = ulibfs_opendir(volume_, path.c_str());
    if (!Note(stream == nullptr ? -1 : 0)) return;
    while (paths_.size() < kMostPaths) {
      errno = 0;
      const dirent* entry = ulibfs_readdir(volume_, stream);
      if (!Note(entry == nullptr ? -1 : 0)) break;
      const std::string name = entry->d_name;
      if (name != "." && name != "..") paths_.push_back(path + "/" + name);
    }
    Note(ulibfs_closedir(volume_, stream));
  }

  void Read(const std::string& path, int64_t size) {
    const int fd = ulibfs_open(volume_, path.c_str(), O_RDONLY, 0);
    if (!Note(fd)) return;
    for (const int64_t at : {int64_t{0}, kWindow, std::max<int64_t>(size - kWindow, 0)}) {
      Note(ulibfs_pread(volume_, fd, buffer_.data(), kWindow, at));
    }
    const void* view = nullptr;
    Note(ulibfs_pread_view(volume_, fd, buffer_.data(), kPageBytes, 0, &view));
    Note(ulibfs_lseek(volume_, fd, 0, SEEK_DATA));
    Note(ulibfs_lseek(volume_, fd, 0, SEEK_HOLE));
    Note(ulibfs_close(volume_, fd));
  }

  void Write(int fd, int64_t size) {
    for (const auto& [count, at] : {std::pair<int64_t, int64_t>{5, 90 * kKiB},
                                    {10, 3},
                                    {20 * kKiB, 60 * kKiB + 1},
                                    {5000, size}}) {
      Note(ulibfs_pwrite(volume_, fd, buffer_.data(), count, at));
    }
    Note(ulibfs_swap_range(volume_, fd, 0, fd, 64 * kKiB, 16 * kKiB));
    Note(ulibfs_fallocate(volume_, fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 100, 9000));
    Note(ulibfs_fallocate(volume_, fd, 0, size, 9000));
    Note(ulibfs_ftruncate(volume_, fd, 70 * kKiB + 1));
  }

  void Change(const std::string& path, size_t index) {
    struct stat status = {};
    if (!Note(ulibfs_lstat(volume_, path.c_str(), &status))) return;
    if (S_ISDIR(status.st_mode)) {
      const std::string added = path + "/" + std::string(100, 'x');
      Note(ulibfs_mkdir(volume_, added.c_str(), 0755));
      Note(ulibfs_rename(volume_, added.c_str(), "/moved"));
      Note(ulibfs_rename(volume_, "/moved", added.c_str()));
      Note(ulibfs_rmdir(volume_, added.c_str()));
    }
    if (status.st_size == 0 && index % 16 != 0) return;
    if (S_ISREG(status.st_mode)) {
      const int fd = ulibfs_open(volume_, path.c_str(), O_RDWR, 0);
      if (Note(fd)) Write(fd, status.st_size);
      if (fd >= 0) Note(ulibfs_close(volume_, fd));
    }
    Note(ulibfs_lsetxattr(volume_, path.c_str(), "user.long", buffer_.data(), 200, 0));
    Note(ulibfs_lremovexattr(volume_, path.c_str(), "user.short"));
    Note(ulibfs_link(volume_, path.c_str(), "/linked"));
    Note(ulibfs_rename(volume_, path.c_str(), "/renamed"));
    Note(ulibfs_rename(volume_, "/renamed", path.c_str()));
    Note(ulibfs_unlink(volume_, "/linked"));
  }

  void Remove(const std::string& path) {
    if (!Note(ulibfs_unlink(volume_, path.c_str()))) Note(ulibfs_rmdir(volume_, path.c_str()));
  }

  ulibfs_volume* const volume_;
  std::vector<std::string> paths_{"/"};
  std::string buffer_ = std::string(kWindow, 'w');
  std::vector<std::string> complaints_;
};

}  // namespace

std::vector<std::string> Exercise(const Mounted& volume) { return Exerciser(volume).Run(); }

}  // namespace mssdfs
