#include "tools/traffic/file_system.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/common/failure.h"

namespace mssdfs::traffic {
namespace {

void RequireWhole(int64_t moved, size_t wanted) {
  if (moved == static_cast<int64_t>(wanted)) return;
  throw Failure(fmt::format("a call moved {} bytes of {}; is the target full?", moved, wanted));
}

}  // namespace

template <typename Kernel, typename Library, typename... Arguments>
int64_t FileSystem::Call(const char* name, Kernel kernel, Library library,
                         Arguments... arguments) const {
  const int64_t result = volume_ != nullptr ? library(volume_, arguments...) : kernel(arguments...);
  if (result >= 0) return result;
  throw Failure(volume_ != nullptr ? ulibfs_last_error()
                                   : fmt::format("{}: {}: {}", root_, name, ErrnoText()));
}

int FileSystem::Open(const std::string& path, int flags) const {
  return static_cast<int>(Call("open", open, ulibfs_open, (root_ + path).c_str(), flags, 0600));
}

void FileSystem::Close(int fd) const { Call("close", close, ulibfs_close, fd); }

void FileSystem::Read(int fd, std::span<char> to, uint64_t offset) const {
  RequireWhole(Call("pread", pread, ulibfs_pread, fd, to.data(), to.size(), offset), to.size());
}

void FileSystem::Write(int fd, std::span<const char> from, uint64_t offset) const {
  RequireWhole(Call("pwrite", pwrite, ulibfs_pwrite, fd, from.data(), from.size(), offset),
               from.size());
}

void FileSystem::Sync(int fd) const { Call("fsync", fsync, ulibfs_fsync, fd); }
void FileSystem::SyncData(int fd) const { Call("fdatasync", fdatasync, ulibfs_fdatasync, fd); }

uint64_t FileSystem::SizeOf(const std::string& path) const {
  struct stat status = {};
  Call("stat", stat, ulibfs_stat, (root_ + path).c_str(), &status);
  return status.st_size;
}

void FileSystem::Unlink(const std::string& path) const {
  Call("unlink", unlink, ulibfs_unlink, (root_ + path).c_str());
}

void FileSystem::MakeDirectory(const std::string& path) const {
  Call("mkdir", mkdir, ulibfs_mkdir, (root_ + path).c_str(), 0700);
}

void FileSystem::RemoveDirectory(const std::string& path) const {
  Call("rmdir", rmdir, ulibfs_rmdir, (root_ + path).c_str());
}

void FileSystem::SyncAll() const {
  const auto quiesce = [](ulibfs_volume* volume, int /*fd*/) { return ulibfs_quiesce(volume); };
  const int fd = Open("", O_RDONLY | O_DIRECTORY);
  // A journal's commit leaves blocks to be written in place.
  for (int pass = 0; pass < 2; pass++) Call("syncfs", syncfs, quiesce, fd);
  Close(fd);
}

}  // namespace mssdfs::traffic
