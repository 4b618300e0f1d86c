#include "tests/faults/support/mounted.h"

#include <ostream>

#include "tests/support/acls.h"
#include "tools/common/engine_internals.h"
#include "ulibfs/engine/engine.h"

namespace mssdfs {

int64_t Must(int64_t result) {
  if (result < 0) throw std::runtime_error(ulibfs_last_error());
  return result;
}

std::string Pattern(char letter, size_t count) {
  // The length is prime, so that no page is like its neighbours.
  std::string period(251, '\0');
  for (size_t i = 0; i < period.size(); i++) period[i] = static_cast<char>(letter + i % 100);
  std::string bytes;
  while (bytes.size() < count) bytes.append(period, 0, count - bytes.size());
  return bytes;
}

std::ostream& operator<<(std::ostream& out, const Space& space) {
  return out << space.free_memory_pages << " free pages of memory, " << space.free_flash_pages
             << " of flash, " << space.inodes << " inodes";
}

Result<ulibfs_volume*> Mounted::Try(Device device, const MountOptions& options) {
  return TRY(Engine::Open(std::move(device), options)).release();
}

Mounted::Mounted(ulibfs_volume* volume) : volume_(volume) { Must(volume == nullptr ? -1 : 0); }

int Mounted::Open(const std::string& path, int flags) const {
  return static_cast<int>(Must(ulibfs_open(volume_, path.c_str(), flags, 0644)));
}

void Mounted::WriteAt(int fd, std::string_view bytes, int64_t offset) const {
  if (Must(ulibfs_pwrite(volume_, fd, bytes.data(), bytes.size(), offset)) != std::ssize(bytes)) {
    throw std::runtime_error("a write was short");
  }
}

std::string Mounted::ReadAll(int fd) const {
  struct stat status = {};
  Must(ulibfs_fstat(volume_, fd, &status));
  std::string bytes(status.st_size + 1, '?');
  bytes.resize(Must(ulibfs_pread(volume_, fd, bytes.data(), bytes.size(), 0)));
  return bytes;
}

void Mounted::WriteFile(const std::string& path, std::string_view bytes, int64_t offset) const {
  const int fd = Open(path);
  WriteAt(fd, bytes, offset);
  Must(ulibfs_close(volume_, fd));
}

std::string Mounted::ReadFile(const std::string& path) const {
  const int fd = Open(path, O_RDONLY);
  std::string bytes = ReadAll(fd);
  Must(ulibfs_close(volume_, fd));
  return bytes;
}

std::vector<std::string> Mounted::List(const std::string& directory) const {
  DIR* stream = ulibfs_opendir(volume_, (directory + "/").c_str());
  Must(stream == nullptr ? -1 : 0);
  std::vector<std::string> paths;
  while (const dirent* entry = ulibfs_readdir(volume_, stream)) {
    const std::string name = entry->d_name;
    if (name != "." && name != "..") paths.push_back(directory + "/" + name);
  }
  Must(ulibfs_closedir(volume_, stream));
  return paths;
}

Tree Mounted::ReadTree(const std::string& directory) const {
  Tree tree;
  for (const std::string& path : List(directory)) {
    struct stat status = {};
    Must(ulibfs_lstat(volume_, path.c_str(), &status));
    std::string content;
    if (S_ISDIR(status.st_mode)) tree.merge(ReadTree(path));
    if (S_ISREG(status.st_mode)) content = ReadFile(path);
    if (S_ISLNK(status.st_mode)) {
      content.resize(PATH_MAX);
      content.resize(Must(ulibfs_readlink(volume_, path.c_str(), content.data(), content.size())));
    }
    std::string acl(kPageBytes, '\0');
    const ssize_t bytes =
        ulibfs_lgetxattr(volume_, path.c_str(), kAccessAcl, acl.data(), acl.size());
    acl.resize(bytes < 0 && (errno == ENODATA || errno == EOPNOTSUPP) ? 0 : Must(bytes));
    tree[path] = {status.st_mode, status.st_nlink, std::move(content), std::move(acl)};
  }
  return tree;
}

void Mounted::Fill() const {
  const auto until_full = [](const auto& call) {
    while (call() >= 0) {
    }
    if (errno != ENOSPC) Must(-1);
  };
  const int fd = Open("/filler", O_WRONLY | O_CREAT | O_APPEND);
  for (const size_t count : {kMiB, kBlockBytes, kPageBytes}) {
    const std::string bytes(count, 'f');
    until_full([&] { return ulibfs_write(volume_, fd, bytes.data(), count); });
  }
  Must(ulibfs_close(volume_, fd));
  // A long target takes a page, and a short one a record.
  size_t number = List("").size();
  for (const std::string& target : {std::string(2000, 't'), std::string("t")}) {
    until_full([&] {
      const int made =
          ulibfs_symlink(volume_, target.c_str(), ("/link" + std::to_string(number)).c_str());
      number += made == 0 ? 1 : 0;
      return made;
    });
  }
}

void Mounted::Empty(const std::string& directory) const {
  for (const std::string& path : List(directory)) {
    struct stat status = {};
    Must(ulibfs_lstat(volume_, path.c_str(), &status));
    if (S_ISDIR(status.st_mode)) Empty(path);
    Must((S_ISDIR(status.st_mode) ? ulibfs_rmdir : ulibfs_unlink)(volume_, path.c_str()));
  }
}

uint64_t Mounted::EvictMetadata() const {
  return Must(EngineInternals(volume_).evictor.Evict(UINT64_MAX));
}

Space Mounted::MeasureSpace() const {
  ulibfs_volume_info info{};
  Must(ulibfs_info(volume_, &info));
  return {info.memory_zone.free_bytes / kPageBytes, info.block_zone.free_bytes / kPageBytes,
          info.inodes};
}

}  // namespace mssdfs
