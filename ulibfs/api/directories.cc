// The C API: directory streams.
#include "ulibfs/api/call.h"

namespace mssdfs {
namespace {

// What a DIR points to. Its position is the descriptor's offset.
struct Stream {
  int fd;
  dirent entry;
};

Result<Stream*> StreamOf(DIR* stream) {
  if (stream == nullptr) return Error{EBADF, "the stream is a null pointer"};
  return reinterpret_cast<Stream*>(stream);
}

Result<DIR*> NewStream(int fd) {
  auto* const stream = new (std::nothrow) Stream{fd, {}};
  if (stream == nullptr) return Error{ENOMEM};
  return reinterpret_cast<DIR*>(stream);
}

}  // namespace
}  // namespace mssdfs

using namespace mssdfs;

DIR* ulibfs_fdopendir(ulibfs_volume* volume, int fd) {
  return WithVolume<DIR*>(volume, {"fdopendir"}, [&](Volume& mounted) -> Result<DIR*> {
    TRY(mounted.Call(request::ReadEntry{fd, nullptr}));
    return NewStream(fd);
  });
}

DIR* ulibfs_opendir(ulibfs_volume* volume, const char* path) {
  return WithVolume<DIR*>(volume, {"opendir", path}, [&](Volume& mounted) -> Result<DIR*> {
    const int fd =
        TRY(mounted.Call(request::Open{Target::Path(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC, 0}));
    const Result<DIR*> stream = NewStream(fd);
    if (!stream.ok()) Ignore(mounted.Call(request::Close{fd}));
    return stream;
  });
}

dirent* ulibfs_readdir(ulibfs_volume* volume, DIR* stream) {
  // The end of the stream is told from a failure by errno alone.
  const int old_errno = errno;
  return WithVolume<dirent*>(volume, {"readdir"}, [&](Volume& mounted) -> Result<dirent*> {
    Stream& open = *TRY(StreamOf(stream));
    const int found = TRY(mounted.Call(request::ReadEntry{open.fd, &open.entry}));
    errno = old_errno;
    return found != 0 ? &open.entry : nullptr;
  });
}

int ulibfs_dirfd(ulibfs_volume* volume, DIR* stream) {
  return WithVolume(volume, {"dirfd"},
                    [&](Volume& /*mounted*/) -> Result<int> { return TRY(StreamOf(stream))->fd; });
}

long ulibfs_telldir(ulibfs_volume* volume, DIR* stream) {
  return ulibfs_lseek(volume, ulibfs_dirfd(volume, stream), 0, SEEK_CUR);
}

void ulibfs_seekdir(ulibfs_volume* volume, DIR* stream, long position) {
  ulibfs_lseek(volume, ulibfs_dirfd(volume, stream), position, SEEK_SET);
}

void ulibfs_rewinddir(ulibfs_volume* volume, DIR* stream) { ulibfs_seekdir(volume, stream, 0); }

int ulibfs_closedir(ulibfs_volume* volume, DIR* stream) {
  const NoCancellation no_cancellation;
  const int fd = ulibfs_dirfd(volume, stream);
  delete reinterpret_cast<Stream*>(stream);
  return ulibfs_close(volume, fd);
}
