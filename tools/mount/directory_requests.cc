// Listing directories.
#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

Status OpenDirectory(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  const int fd = TRY(server.volume.Call(request::OpenById{FileId{id}, O_RDONLY | O_DIRECTORY}));
  VolumeFd directory(server.volume, fd);
  file->fh = directory.get();
  if (fuse_reply_open(request, file) == 0) directory.Release();
  return {};
}

// The kernel's entries are no smaller than the volume's, so as many bytes of those are enough.
Status ReadDirectory(Server& server, fuse_req_t request, fuse_ino_t /*id*/, size_t room,
                     off_t position, fuse_file_info* file) {
  const size_t list_room = AlignUp(std::max(room, sizeof(dirent)), alignof(dirent));
  auto* const listed = static_cast<char*>(server.Buffer(list_room + room).data);
  char* const reply = listed + list_room;
  TRY(server.volume.Call(request::Seek{FdOf(file), position, SEEK_SET}));
  const uint64_t end = TRY(server.volume.Call(request::List{FdOf(file), {listed, list_room}}));
  size_t used = 0;
  for (uint64_t at = 0; at < end;) {
    const auto& entry = *reinterpret_cast<const dirent*>(listed + at);
    struct stat status = {};
    status.st_ino = entry.d_ino;
    status.st_mode = DTTOIF(entry.d_type);
    const size_t bytes =
        fuse_add_direntry(request, reply + used, room - used, entry.d_name, &status, entry.d_off);
    if (bytes > room - used) break;
    used += bytes;
    at += entry.d_reclen;
  }
  fuse_reply_buf(request, reply, used);
  return {};
}

Status CloseDirectory(Server& server, fuse_req_t request, fuse_ino_t /*id*/, fuse_file_info* file) {
  return Reply(request, server.volume.Call(request::Close{FdOf(file)}));
}

}  // namespace

void AddDirectoryRequests(fuse_lowlevel_ops& operations) {
  operations.opendir = Serve<OpenDirectory>;
  operations.readdir = Serve<ReadDirectory>;
  operations.releasedir = Serve<CloseDirectory>;
}

}  // namespace mssdfs::fuse
