#include "ulibfs/device/originals.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <vector>

#include "ulibfs/base/clock.h"

namespace mssdfs {
namespace {

// The number of the file system's device is left out, since a reboot may change it.
std::optional<FileIdentity> IdentityAt(int fd, const std::string& path) {
  struct statx status = {};
  if (statx(fd, path.c_str(), AT_EMPTY_PATH, STATX_TYPE | STATX_INO | STATX_BTIME, &status) != 0) {
    return std::nullopt;
  }
  if (!S_ISREG(status.stx_mode)) return FileIdentity{};
  const timespec birth{status.stx_btime.tv_sec, status.stx_btime.tv_nsec};
  return FileIdentity{status.stx_ino,
                      (status.stx_mask & STATX_BTIME) != 0 ? ToNanoseconds(birth) : 0};
}

FileIdentity IdentityOf(const ZoneFile& file) {
  return file.fd() < 0 ? FileIdentity{} : IdentityAt(file.fd(), "").value_or(FileIdentity{});
}

bool HaveSameBytes(const std::string& a, const std::string& b) {
  std::ifstream first(a, std::ios::binary);
  std::ifstream second(b, std::ios::binary);
  std::vector<char> ours(kMiB);
  std::vector<char> theirs(kMiB);
  while (first && second) {
    first.read(ours.data(), kMiB);
    second.read(theirs.data(), kMiB);
    if (first.gcount() != second.gcount() || ours != theirs) return false;
  }
  return first.eof() && second.eof();
}

}  // namespace

ZoneIdentities IdentitiesOf(const Device& device) {
  return {IdentityOf(device.memory_file), IdentityOf(device.block_file)};
}

bool IsSameZone(const std::string& a, const std::string& b) {
  struct stat first = {};
  struct stat second = {};
  if (stat(a.c_str(), &first) != 0 || stat(b.c_str(), &second) != 0) return false;
  if (S_ISBLK(first.st_mode) || S_ISCHR(first.st_mode)) {
    return (first.st_mode & S_IFMT) == (second.st_mode & S_IFMT) && first.st_rdev == second.st_rdev;
  }
  return first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

bool HoldsZones(const std::string& directory, const ZoneIdentities& files) {
  const ZonePaths paths = ZonePaths::OfDirectory(directory);
  return !directory.empty() && IdentityAt(AT_FDCWD, paths.block) == files.block &&
         IdentityAt(AT_FDCWD, paths.memory) == files.memory;
}

std::optional<std::string> FindZonesBeside(std::span<const std::string> directories,
                                           const ZoneIdentities& files) {
  for (const std::string& directory : directories) {
    std::error_code error;
    std::filesystem::directory_iterator entry(std::filesystem::path(directory).parent_path(),
                                              error);
    for (; !error && entry != end(entry); entry.increment(error)) {
      if (HoldsZones(entry->path(), files)) return entry->path();
    }
  }
  return std::nullopt;
}

bool IsIdleAndIdentical(const std::string& directory, const Device& copy) {
  const ZonePaths paths = ZonePaths::OfDirectory(directory);
  // The original is not kept locked. Its label is read after its memory zone, and would show a
  // mount that had started by then.
  return ZoneFile::Open(paths.block, ZoneFile::Access::kExclusiveReadOnly).ok() &&
         HaveSameBytes(paths.memory, copy.memory_file.path()) &&
         HaveSameBytes(paths.block, copy.block_file.path());
}

}  // namespace mssdfs
