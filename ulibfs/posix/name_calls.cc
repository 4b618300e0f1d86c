// The C API: making, removing and reading names.
#include "ulibfs/names/name_changes.h"
#include "ulibfs/names/symlink.h"
#include "ulibfs/posix/call.h"

namespace mssdfs {
namespace {

// Runs change(mount, names) under the metadata lock, then deletes what it orphaned.
template <typename Change>
int ChangeNames(ulibfs_volume* volume, const CallName& call, const Change& change) {
  return Call(volume, call, [&](Mount& mount) -> Status {
    const InodeNumber orphan = TRY(RetryWhenFull(mount, [&]() -> Result<InodeNumber> {
      Transaction transaction = TRY(mount.storage.journal.Begin());
      NameChanges names(mount.storage, mount.open_files, transaction, mount.identity.effective(),
                        mount.identity.umask());
      TRY(change(mount, names));
      return names.orphan();
    }));
    return orphan == InodeNumber::kNone ? Status() : mount.Settle(orphan);
  });
}

Result<std::string> ReadLink(Mount& mount, int dirfd, const char* path) {
  if (path == nullptr) return Error{EFAULT};
  const Node node = TRY(
      Resolve(mount, mount.identity.effective(), dirfd, path, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH));
  if (S_ISLNK(node.inode.cold.mode)) return LoadLinkTarget(mount.storage, node.inode.hot);
  return *path == '\0' ? Error{ENOENT} : Error{EINVAL, "not a symbolic link"};
}

}  // namespace
}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::ChangeNames;
using mssdfs::Error;
using mssdfs::IsServed;
using mssdfs::Mount;
using mssdfs::NameChanges;
using mssdfs::Status;
using served::Op;

int ulibfs_mkdirat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"mkdir", path},
                              {.op = Op::kMkdir, .fd = dirfd, .path = path, .mode = mode});
  }
  return ChangeNames(volume, {"mkdir", path}, [&](Mount& mount, NameChanges& names) {
    return names.MakeDirectory(PathAt(mount, dirfd, path), mode);
  });
}

int ulibfs_mkdir(ulibfs_volume* volume, const char* path, mode_t mode) {
  return ulibfs_mkdirat(volume, AT_FDCWD, path, mode);
}

int ulibfs_mknodat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode, dev_t device) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"mknod", path},
                              {.op = Op::kMknod,
                               .fd = dirfd,
                               .path = path,
                               .mode = mode,
                               .offset = static_cast<int64_t>(device)});
  }
  return ChangeNames(volume, {"mknod", path}, [&](Mount& mount, NameChanges& names) {
    return names.MakeNode(PathAt(mount, dirfd, path), mode, device);
  });
}

int ulibfs_mknod(ulibfs_volume* volume, const char* path, mode_t mode, dev_t device) {
  return ulibfs_mknodat(volume, AT_FDCWD, path, mode, device);
}

int ulibfs_mkfifoat(ulibfs_volume* volume, int dirfd, const char* path, mode_t mode) {
  return ulibfs_mknodat(volume, dirfd, path, mode | S_IFIFO, 0);
}

int ulibfs_mkfifo(ulibfs_volume* volume, const char* path, mode_t mode) {
  return ulibfs_mkfifoat(volume, AT_FDCWD, path, mode);
}

int ulibfs_unlinkat(ulibfs_volume* volume, int dirfd, const char* path, int flags) {
  const char* name = flags == AT_REMOVEDIR ? "rmdir" : "unlink";
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {name, path},
                              {.op = Op::kUnlink, .fd = dirfd, .path = path, .flags = flags});
  }
  return ChangeNames(volume, {name, path}, [&](Mount& mount, NameChanges& names) -> Status {
    if (flags == AT_REMOVEDIR) return names.RemoveDirectory(PathAt(mount, dirfd, path));
    return flags == 0 ? names.Unlink(PathAt(mount, dirfd, path)) : Error{EINVAL, "unknown flag"};
  });
}

int ulibfs_unlink(ulibfs_volume* volume, const char* path) {
  return ulibfs_unlinkat(volume, AT_FDCWD, path, 0);
}

int ulibfs_rmdir(ulibfs_volume* volume, const char* path) {
  return ulibfs_unlinkat(volume, AT_FDCWD, path, AT_REMOVEDIR);
}

int ulibfs_linkat(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                  const char* to, int flags) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"link", from, to},
                              {.op = Op::kLink,
                               .fd = from_dirfd,
                               .path = from,
                               .other_fd = to_dirfd,
                               .other_text = to,
                               .flags = flags});
  }
  return ChangeNames(volume, {"link", from, to}, [&](Mount& mount, NameChanges& names) -> Status {
    if ((flags & ~(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH)) != 0) return Error{EINVAL, "unknown flag"};
    const int lookup = flags | ((flags & AT_SYMLINK_FOLLOW) != 0 ? 0 : AT_SYMLINK_NOFOLLOW);
    return names.Link(TRY(Resolve(mount, mount.identity.effective(), from_dirfd, from, lookup)),
                      PathAt(mount, to_dirfd, to));
  });
}

int ulibfs_link(ulibfs_volume* volume, const char* from, const char* to) {
  return ulibfs_linkat(volume, AT_FDCWD, from, AT_FDCWD, to, 0);
}

int ulibfs_symlinkat(ulibfs_volume* volume, const char* target, int dirfd, const char* path) {
  if (IsServed(volume)) {
    return served::ForwardInt(
        volume, {"symlink", path},
        {.op = Op::kSymlink, .fd = dirfd, .path = path, .other_text = target});
  }
  return ChangeNames(volume, {"symlink", path}, [&](Mount& mount, NameChanges& names) {
    return names.MakeSymlink(target == nullptr ? std::string_view() : target,
                             PathAt(mount, dirfd, path));
  });
}

int ulibfs_symlink(ulibfs_volume* volume, const char* target, const char* path) {
  return ulibfs_symlinkat(volume, target, AT_FDCWD, path);
}

ssize_t ulibfs_readlinkat(ulibfs_volume* volume, int dirfd, const char* path, char* buffer,
                          size_t size) {
  if (IsServed(volume)) {
    return served::Forward(
        volume, {"readlink", path},
        {.op = Op::kReadLink, .fd = dirfd, .path = path, .output = buffer, .output_room = size});
  }
  return mssdfs::Call<ssize_t>(
      volume, {"readlink", path}, [&](Mount& mount) -> mssdfs::Result<size_t> {
        if (size == 0) return Error{EINVAL, "the buffer has no room"};
        const std::string target = TRY(mount.storage.journal.ReadConsistently(
            [&] { return mssdfs::ReadLink(mount, dirfd, path); }));
        if (buffer == nullptr) return mssdfs::kNullBuffer;
        return target.copy(buffer, size);
      });
}

ssize_t ulibfs_readlink(ulibfs_volume* volume, const char* path, char* buffer, size_t size) {
  return ulibfs_readlinkat(volume, AT_FDCWD, path, buffer, size);
}

int ulibfs_renameat2(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                     const char* to, unsigned int flags) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"rename", from, to},
                              {.op = Op::kRename,
                               .fd = from_dirfd,
                               .path = from,
                               .other_fd = to_dirfd,
                               .other_text = to,
                               .mode = flags});
  }
  return ChangeNames(volume, {"rename", from, to}, [&](Mount& mount, NameChanges& names) {
    return names.Rename(PathAt(mount, from_dirfd, from), PathAt(mount, to_dirfd, to), flags);
  });
}

int ulibfs_renameat(ulibfs_volume* volume, int from_dirfd, const char* from, int to_dirfd,
                    const char* to) {
  return ulibfs_renameat2(volume, from_dirfd, from, to_dirfd, to, 0);
}

int ulibfs_rename(ulibfs_volume* volume, const char* from, const char* to) {
  return ulibfs_renameat2(volume, AT_FDCWD, from, AT_FDCWD, to, 0);
}
