// Attributes, extended attributes, and the volume's figures.
#include <array>

#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

void GetAttributes(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  WithNode(request, id, [&](Server& server, int node) {
    struct stat status = {};
    if (ulibfs_fstat(server.volume, node, &status) != 0) return ReplyStatus(request, -1);
    // The kernel asks through an open file before a read, and never for stat.
    if (file != nullptr && !server.direct()) server.cache.MarkIfChanged(id, status);
    fuse_reply_attr(request, &status, 0);
  });
}

timespec TimeToSet(int fields, int given, int now, const timespec& time) {
  if ((fields & now) != 0) return {0, UTIME_NOW};
  return (fields & given) != 0 ? time : timespec{0, UTIME_OMIT};
}

// The owner comes before the mode, whose set-id bits it clears, and the times come last.
bool Change(ulibfs_volume* volume, int node, const struct stat& wanted, int fields) {
  const auto has = [fields](int field) { return (fields & field) != 0; };
  if (has(FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID) &&
      ulibfs_fchownat(volume, node, "", has(FUSE_SET_ATTR_UID) ? wanted.st_uid : -1,
                      has(FUSE_SET_ATTR_GID) ? wanted.st_gid : -1, AT_EMPTY_PATH) != 0) {
    return false;
  }
  if (has(FUSE_SET_ATTR_MODE) &&
      ulibfs_fchmodat(volume, node, "", wanted.st_mode, AT_EMPTY_PATH) != 0) {
    return false;
  }
  if (has(FUSE_SET_ATTR_SIZE)) {
    const VolumeFd file(volume, ulibfs_reopen(volume, node, O_WRONLY));
    if (file.error() != 0 || ulibfs_ftruncate(volume, file.get(), wanted.st_size) != 0)
      return false;
  }
  const std::array<timespec, 2> times = {
      TimeToSet(fields, FUSE_SET_ATTR_ATIME, FUSE_SET_ATTR_ATIME_NOW, wanted.st_atim),
      TimeToSet(fields, FUSE_SET_ATTR_MTIME, FUSE_SET_ATTR_MTIME_NOW, wanted.st_mtim)};
  return ulibfs_utimensat(volume, node, "", times.data(), AT_EMPTY_PATH) == 0;
}

void SetAttributes(fuse_req_t request, fuse_ino_t id, struct stat* wanted, int fields,
                   fuse_file_info* /*file*/) {
  WithNode(request, id, [&](Server& server, int node) {
    struct stat status = {};
    if (!Change(server.volume, node, *wanted, fields) ||
        ulibfs_fstat(server.volume, node, &status) != 0) {
      return ReplyStatus(request, -1);
    }
    fuse_reply_attr(request, &status, 0);
  });
}

// With no room, the request asks only how many bytes there are.
void ReplyBytes(fuse_req_t request, const char* buffer, size_t room, ssize_t bytes) {
  if (bytes < 0) return ReplyStatus(request, -1);
  if (room == 0) {
    fuse_reply_xattr(request, bytes);
  } else {
    fuse_reply_buf(request, buffer, bytes);
  }
}

void GetXattr(fuse_req_t request, fuse_ino_t id, const char* name, size_t room) {
  WithNode(request, id, [&](Server& server, int node) {
    char* value = server.Buffer(room);
    ReplyBytes(request, value, room,
               ulibfs_getxattrat(server.volume, node, "", AT_EMPTY_PATH, name, value, room));
  });
}

void ListXattrs(fuse_req_t request, fuse_ino_t id, size_t room) {
  WithNode(request, id, [&](Server& server, int node) {
    // The kernel does not hide the trusted names from ordinary users.
    Enter(request, /*privileged=*/false);
    char* names = server.Buffer(room);
    ReplyBytes(request, names, room,
               ulibfs_listxattrat(server.volume, node, "", AT_EMPTY_PATH, names, room));
  });
}

void SetXattr(fuse_req_t request, fuse_ino_t id, const char* name, const char* value, size_t bytes,
              int flags) {
  WithNode(request, id, [&](Server& server, int node) {
    ReplyStatus(request, ulibfs_setxattrat(server.volume, node, "", AT_EMPTY_PATH, name, value,
                                           bytes, flags));
  });
}

void RemoveXattr(fuse_req_t request, fuse_ino_t id, const char* name) {
  WithNode(request, id, [&](Server& server, int node) {
    ReplyStatus(request, ulibfs_removexattrat(server.volume, node, "", AT_EMPTY_PATH, name));
  });
}

void Measure(fuse_req_t request, fuse_ino_t /*id*/) {
  struct statvfs figures = {};
  if (ulibfs_statvfs(Enter(request).volume, "/", &figures) != 0) return ReplyStatus(request, -1);
  fuse_reply_statfs(request, &figures);
}

}  // namespace

void AddAttributeRequests(fuse_lowlevel_ops& operations) {
  operations.getattr = GetAttributes;
  operations.setattr = SetAttributes;
  operations.getxattr = GetXattr;
  operations.listxattr = ListXattrs;
  operations.setxattr = SetXattr;
  operations.removexattr = RemoveXattr;
  operations.statfs = Measure;
}

}  // namespace mssdfs::fuse
