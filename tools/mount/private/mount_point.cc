#include "tools/mount/private/mount_point.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <filesystem>
#include <vector>

#include "tools/common/failure.h"

namespace mssdfs::fuse {
namespace {

namespace fs = std::filesystem;

// Nobody else has a use for a sticky directory that cannot be written.
constexpr mode_t kTemporaryMode = S_ISVTX | 0555;

bool IsTemporary(const struct stat& status) {
  return (status.st_mode & (S_ISVTX | 0222)) == S_ISVTX;
}

void Require(bool done, std::string_view what) {
  if (!done) throw Failure(fmt::format("{}: {}", what, ErrnoText()));
}

// An entry that vanishes meanwhile is left out.
void Replicate(const fs::path& original, const fs::path& replica) {
  std::error_code gone;
  const fs::file_status status = fs::symlink_status(original, gone);
  if (gone) return;
  if (fs::is_symlink(status)) return fs::copy_symlink(original, replica, gone);
  Require((fs::is_directory(status) ? mkdir(replica.c_str(), 0755)
                                    : mknod(replica.c_str(), S_IFREG, 0)) == 0 &&
              (mount(original.c_str(), replica.c_str(), nullptr, MS_BIND | MS_REC, nullptr) == 0 ||
               errno == ENOENT),
          "cannot bind " + original.filename().string());
}

}  // namespace

// Removing the directory would detach the mounts on it in every namespace, so each user locks it.
MountPoint::MountPoint(std::string path) : path_(std::move(path)) {
  while (true) {
    const bool made = mkdir(path_.c_str(), kTemporaryMode) == 0;
    const bool was_there = made || errno == EEXIST;
    UniqueFd directory(open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
    missing_ = !directory.valid() && errno == ENOENT;
    if (missing_ && was_there) continue;
    struct stat status = {};
    if (fstat(directory.get(), &status) != 0 || !IsTemporary(status)) return;
    if (made) fchmod(directory.get(), kTemporaryMode);
    flock(directory.get(), LOCK_SH);
    if (fstat(directory.get(), &status) != 0 || status.st_nlink == 0) continue;
    lock_ = std::move(directory);
    return;
  }
}

void MountPoint::Release() {
  if (lock_.valid() && flock(lock_.get(), LOCK_EX | LOCK_NB) == 0) rmdir(path_.c_str());
  lock_ = UniqueFd();
}

void MountPoint::Provide() const {
  if (!missing_) return;
  const fs::path parent = fs::path(path_).parent_path();
  const UniqueFd original(open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  Require(original.valid(), parent.string());
  std::vector<fs::path> names;
  for (const fs::directory_entry& entry : fs::directory_iterator(parent)) {
    if (entry.path() != path_) names.push_back(entry.path().filename());
  }
  Require(mount("mssdfs", parent.c_str(), "tmpfs", MS_NOSUID | MS_NODEV, "mode=0755") == 0,
          "cannot mount tmpfs");
  // A walk that starts at the root crosses a mount on it only by way of "..".
  const UniqueFd replica(open(parent == "/" ? "/.." : parent.c_str(), O_PATH | O_CLOEXEC));
  const fs::path from = fmt::format("/proc/self/fd/{}", original.get());
  const fs::path to = fmt::format("/proc/self/fd/{}", replica.get());
  for (const fs::path& name : names) Replicate(from / name, to / name);
  Require(mkdir((to / fs::path(path_).filename()).c_str(), 0755) == 0 &&
              mount(nullptr, to.c_str(), nullptr,
                    MS_REMOUNT | MS_BIND | MS_RDONLY | MS_NOSUID | MS_NODEV, nullptr) == 0 &&
              (parent != "/" || chroot(to.c_str()) == 0),
          "cannot cover " + parent.string());
}

}  // namespace mssdfs::fuse
