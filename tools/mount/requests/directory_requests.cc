// Listing directories.
#include <span>

#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

Status OpenDirectory(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  const int fd = TRY(server.volume.Call(request::OpenById{FileId{id}, O_RDONLY | O_DIRECTORY}));
  server.Open(request, id, VolumeFd(server.volume, fd), *file);
  if (fuse_reply_open(request, file) != 0) Ignore(server.Close(*file));
  return {};
}

// With `kPlus`, an entry also answers the lookup that is likely to follow, if the kernel may keep
// that.
template <bool kPlus>
size_t AddEntry(Server& server, fuse_req_t request, fuse_ino_t id, const dirent& entry,
                std::span<char> room, const NameCache::Grant& grant) {
  fuse_entry_param found = {};
  found.attr.st_ino = entry.d_ino;
  found.attr.st_mode = DTTOIF(entry.d_type);
  if (!kPlus)
    return fuse_add_direntry(request, room.data(), room.size(), entry.d_name, &found.attr,
                             entry.d_off);
  const std::string_view name = entry.d_name;
  const bool fits =
      fuse_add_direntry_plus(request, nullptr, 0, entry.d_name, &found, 0) <= room.size();
  if (fits && grant.valid() && name != "." && name != "..") {
    if (const auto known = server.Enter(grant, NameIn(id, entry.d_name, AT_SYMLINK_NOFOLLOW));
        known.ok()) {
      found = *known;
      found.entry_timeout = grant.Name(id, entry.d_name, found.attr.st_mode);
    }
  }
  return fuse_add_direntry_plus(request, room.data(), room.size(), entry.d_name, &found,
                                entry.d_off);
}

// The kernel's entries are no smaller than the volume's, so as many bytes of those are enough.
template <bool kPlus>
Status ReadDirectory(Server& server, fuse_req_t request, fuse_ino_t id, size_t room, off_t position,
                     fuse_file_info* file) {
  const NameCache::Grant grant(server.names);
  const size_t list_room = AlignUp(std::max(room, sizeof(dirent)), alignof(dirent));
  auto* const listed = static_cast<char*>(Server::Buffer(list_room + room).data);
  char* const reply = listed + list_room;
  TRY(server.volume.Call(request::Seek{FdOf(file), position, SEEK_SET}));
  const uint64_t end = TRY(server.volume.Call(request::List{FdOf(file), {listed, list_room}}));
  size_t used = 0;
  for (uint64_t at = 0; at < end;) {
    const auto& entry = *reinterpret_cast<const dirent*>(listed + at);
    const size_t bytes =
        AddEntry<kPlus>(server, request, id, entry, {reply + used, room - used}, grant);
    if (bytes > room - used) break;
    used += bytes;
    at += entry.d_reclen;
  }
  fuse_reply_buf(request, reply, used);
  return {};
}

Status CloseDirectory(Server& server, fuse_req_t request, fuse_ino_t /*id*/, fuse_file_info* file) {
  return Reply(request, server.Close(*file));
}

}  // namespace

void AddDirectoryRequests(fuse_lowlevel_ops& operations) {
  operations.opendir = Serve<OpenDirectory>;
  operations.readdir = Serve<ReadDirectory<false>>;
  operations.readdirplus = Serve<ReadDirectory<true>>;
  operations.releasedir = Serve<CloseDirectory>;
}

}  // namespace mssdfs::fuse
