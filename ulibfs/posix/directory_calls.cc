// The C API: directory streams.
#include <cstring>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/names/directory.h"
#include "ulibfs/posix/directory_stream.h"
#include "ulibfs/posix/graft.h"
#include "ulibfs/posix/open_close.h"

namespace mssdfs {
namespace {

Result<DIR*> OpenStream(Mount& mount, int fd) {
  if (!TRY(FindHandle(mount, fd)).is_directory()) return Error{ENOTDIR};
  return NewStream(fd);
}

// Returns false at the end.
Result<bool> ReadEntry(const Storage& storage, InodeNumber number, uint64_t position, dirent& out) {
  const Inode directory = TRY(storage.LoadInode(number));
  if (directory.cold.links == 0) return false;
  ListedEntry entry;
  if (position < 2) {
    entry.inode = position == 0 ? number : directory.cold.parent;
    entry.type = DT_DIR;
    entry.name_bytes = std::string_view("..").copy(entry.text.data(), position + 1);
  } else {
    entry = TRY(DirectoryReader(storage, directory.hot).Next(position - 1));
    if (entry.line == 0) return false;
  }
  out.d_ino = Raw(entry.inode);
  out.d_off = static_cast<off_t>(position < 2 ? position + 1 : entry.line + uint64_t{2});
  out.d_reclen = AlignUp(offsetof(dirent, d_name) + entry.name_bytes + 1, alignof(dirent));
  out.d_type = entry.type;
  out.d_name[entry.name().copy(out.d_name, kMaxNameBytes)] = '\0';
  return true;
}

Result<dirent*> ReadStream(Mount& mount, DIR* stream) {
  const Handle handle = TRY(FindHandle(mount, TRY(DescriptorOf(stream))));
  if (!handle.is_directory()) return Error{ENOTDIR};
  dirent& entry = StreamOf(stream)->entry;
  const FileOffset::Seen seen = handle.file->offset.Load();
  if (!TRY(mount.storage.journal.ReadConsistently(
          [&] { return ReadEntry(mount.storage, handle.inode, seen.offset(), entry); }))) {
    return nullptr;
  }
  TRY(CheckStillOpen(mount, handle));
  return handle.file->offset.Move(seen, entry.d_off) ? Result<dirent*>(&entry) : kStartOver;
}

Result<size_t> List(Mount& mount, int fd, std::byte* entries, size_t size) {
  const Handle handle = TRY(FindHandle(mount, fd));
  if (!handle.is_directory()) return Error{ENOTDIR};
  if (entries == nullptr) return kNullBuffer;
  const FileOffset::Seen seen = handle.file->offset.Load();
  uint64_t position = seen.offset();
  size_t used = 0;
  dirent entry{};
  while (TRY(mount.storage.journal.ReadConsistently(
      [&] { return ReadEntry(mount.storage, handle.inode, position, entry); }))) {
    if (entry.d_reclen > size && used == 0) return Error{EINVAL, "the buffer is too small"};
    if (entry.d_reclen > size - used) break;
    std::memcpy(entries + used, &entry, entry.d_reclen);
    used += entry.d_reclen;
    position = entry.d_off;
  }
  TRY(CheckStillOpen(mount, handle));
  return handle.file->offset.Move(seen, position) ? Result<size_t>(used) : kStartOver;
}

}  // namespace
}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::IsServed;
using mssdfs::Mount;
using served::Op;

DIR* ulibfs_fdopendir(ulibfs_volume* volume, int fd) {
  if (IsServed(volume)) return served::OpenStream(volume, fd);
  return Call<DIR*>(volume, {"fdopendir"},
                    [&](Mount& mount) { return mssdfs::OpenStream(mount, fd); });
}

DIR* ulibfs_opendir(ulibfs_volume* volume, const char* path) {
  if (IsServed(volume)) return served::OpenDirectory(volume, path);
  return Call<DIR*>(volume, {"opendir", path}, [&](Mount& mount) -> mssdfs::Result<DIR*> {
    const int fd = TRY(Open(mount, AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC, 0));
    const auto stream = mssdfs::OpenStream(mount, fd);
    if (!stream.ok()) Ignore(Close(mount, fd));
    return stream;
  });
}

dirent* ulibfs_readdir(ulibfs_volume* volume, DIR* stream) {
  if (IsServed(volume)) return served::ReadStream(volume, stream);
  // The end of the stream is told from a failure by errno alone.
  const int old_errno = errno;
  return Call<dirent*>(volume, {"readdir"}, [&](Mount& mount) {
    const auto entry = mssdfs::ReadStream(mount, stream);
    errno = old_errno;
    return entry;
  });
}

ssize_t ulibfs_graft_list(ulibfs_volume* volume, int fd, void* entries, size_t size) {
  if (IsServed(volume)) {
    return served::Forward(volume, {"getdents"},
                           {.op = Op::kList, .fd = fd, .output = entries, .output_room = size});
  }
  return Call<ssize_t>(volume, {"getdents"}, [&](Mount& mount) {
    return mssdfs::List(mount, fd, static_cast<std::byte*>(entries), size);
  });
}

int ulibfs_dirfd(ulibfs_volume* volume, DIR* stream) {
  if (IsServed(volume)) {
    return mssdfs::Guarded<int>({"dirfd"}, [&] { return mssdfs::DescriptorOf(stream); });
  }
  return Call(volume, {"dirfd"}, [&](Mount& /*mount*/) { return mssdfs::DescriptorOf(stream); });
}

long ulibfs_telldir(ulibfs_volume* volume, DIR* stream) {
  return ulibfs_lseek(volume, ulibfs_dirfd(volume, stream), 0, SEEK_CUR);
}

void ulibfs_seekdir(ulibfs_volume* volume, DIR* stream, long position) {
  ulibfs_lseek(volume, ulibfs_dirfd(volume, stream), position, SEEK_SET);
}

void ulibfs_rewinddir(ulibfs_volume* volume, DIR* stream) { ulibfs_seekdir(volume, stream, 0); }

int ulibfs_closedir(ulibfs_volume* volume, DIR* stream) {
  const mssdfs::NoCancellation no_cancellation;
  const int fd = ulibfs_dirfd(volume, stream);
  delete mssdfs::StreamOf(stream);
  return ulibfs_close(volume, fd);
}
