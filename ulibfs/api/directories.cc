// The C API: directory streams.
#include "ulibfs/api/call.h"
#include "ulibfs/volume/directory_stream.h"

namespace mssdfs {
namespace {

Result<DirectoryStream*> StreamOf(DIR* stream) {
  if (stream == nullptr) return Error{EBADF, "the stream is a null pointer"};
  return reinterpret_cast<DirectoryStream*>(stream);
}

Result<DIR*> NewStream(int fd) {
  auto* const stream = new (std::nothrow) DirectoryStream(fd);
  if (stream == nullptr) return Error{ENOMEM};
  return reinterpret_cast<DIR*>(stream);
}

}  // namespace
}  // namespace mssdfs

using namespace mssdfs;

DIR* ulibfs_fdopendir(ulibfs_volume* volume, int fd) {
  return WithVolume<DIR*>(volume, {"fdopendir"}, [&](Volume& mounted) -> Result<DIR*> {
    if ((TRY(mounted.Call(request::GetStatusFlags{fd})) & O_PATH) != 0) return kOnlyPath;
    struct stat status = {};
    TRY(mounted.Call(request::StatFile{fd, &status}));
    if (!S_ISDIR(status.st_mode)) return Error{ENOTDIR};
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
    dirent* const entry = TRY(TRY(StreamOf(stream))->Next(mounted));
    errno = old_errno;
    return entry;
  });
}

int ulibfs_dirfd(ulibfs_volume* volume, DIR* stream) {
  return WithVolume(volume, {"dirfd"}, [&](Volume& /*mounted*/) -> Result<int> {
    return TRY(StreamOf(stream))->fd();
  });
}

long ulibfs_telldir(ulibfs_volume* volume, DIR* stream) {
  if (const auto open = StreamOf(stream); open.ok() && (*open)->position())
    return *(*open)->position();
  return ulibfs_lseek(volume, ulibfs_dirfd(volume, stream), 0, SEEK_CUR);
}

void ulibfs_seekdir(ulibfs_volume* volume, DIR* stream, long position) {
  if (const auto open = StreamOf(stream); open.ok()) (*open)->Forget();
  ulibfs_lseek(volume, ulibfs_dirfd(volume, stream), position, SEEK_SET);
}

void ulibfs_rewinddir(ulibfs_volume* volume, DIR* stream) { ulibfs_seekdir(volume, stream, 0); }

int ulibfs_closedir(ulibfs_volume* volume, DIR* stream) {
  const NoCancellation no_cancellation;
  const int fd = ulibfs_dirfd(volume, stream);
  delete reinterpret_cast<DirectoryStream*>(stream);
  return ulibfs_close(volume, fd);
}
