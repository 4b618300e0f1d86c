// Listing directories.
#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

DIR* StreamOf(const fuse_file_info* file) {
  return reinterpret_cast<DIR*>(file->fh);  // NOLINT(performance-no-int-to-ptr)
}

void OpenDirectory(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  ulibfs_volume* volume = Enter(request).volume;
  VolumeFd directory = VolumeFd::ById(volume, id, O_RDONLY | O_DIRECTORY);
  DIR* stream = directory.error() == 0 ? ulibfs_fdopendir(volume, directory.get()) : nullptr;
  if (stream == nullptr) return ReplyStatus(request, -1);
  directory.Release();
  file->fh = reinterpret_cast<uint64_t>(stream);
  if (fuse_reply_open(request, file) != 0) ulibfs_closedir(volume, stream);
}

void ReadDirectory(fuse_req_t request, fuse_ino_t /*id*/, size_t room, off_t position,
                   fuse_file_info* file) {
  Server& server = Enter(request);
  char* buffer = server.Buffer(room);
  size_t used = 0;
  ulibfs_seekdir(server.volume, StreamOf(file), position);
  errno = 0;
  while (const dirent* entry = ulibfs_readdir(server.volume, StreamOf(file))) {
    struct stat status = {};
    status.st_ino = entry->d_ino;
    status.st_mode = DTTOIF(entry->d_type);
    const size_t bytes = fuse_add_direntry(request, buffer + used, room - used, entry->d_name,
                                           &status, entry->d_off);
    if (bytes > room - used) break;
    used += bytes;
  }
  if (used == 0 && errno != 0) return ReplyStatus(request, -1);
  fuse_reply_buf(request, buffer, used);
}

void CloseDirectory(fuse_req_t request, fuse_ino_t /*id*/, fuse_file_info* file) {
  ReplyStatus(request, ulibfs_closedir(Enter(request).volume, StreamOf(file)));
}

void SyncDirectory(fuse_req_t request, fuse_ino_t /*id*/, int /*data_only*/, fuse_file_info* file) {
  ulibfs_volume* volume = Enter(request).volume;
  ReplyStatus(request, ulibfs_fsync(volume, ulibfs_dirfd(volume, StreamOf(file))));
}

}  // namespace

void AddDirectoryRequests(fuse_lowlevel_ops& operations) {
  operations.opendir = OpenDirectory;
  operations.readdir = ReadDirectory;
  operations.releasedir = CloseDirectory;
  operations.fsyncdir = SyncDirectory;
}

}  // namespace mssdfs::fuse
