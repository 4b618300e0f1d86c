// Open files: their bytes and their locks.
#include <algorithm>

#include "tools/mount/server.h"

namespace mssdfs::fuse {
namespace {

constexpr size_t kCopyStepBytes = 1 << 20;
// A longer copy comes back short, so that other requests get their turn.
constexpr size_t kMostCopiedBytes = 64 * kCopyStepBytes;

void Describe(const Server& server, const VolumeFd& opened, fuse_file_info* file) {
  file->fh = opened.get();
  file->direct_io = server.direct() ? 1 : 0;
}

void Open(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  Server& server = Enter(request);
  VolumeFd opened = VolumeFd::ById(server.volume, id, file->flags & O_ACCMODE);
  if (opened.error() != 0) return ReplyStatus(request, -1);
  Describe(server, opened, file);
  if (fuse_reply_open(request, file) != 0) return;
  opened.Release();
  server.cache.Opened(id);
}

void Create(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode,
            fuse_file_info* file) {
  WithNode(request, parent, [&](Server& server, int directory) {
    const bool nameless = (file->flags & O_TMPFILE) == O_TMPFILE;
    const int flags = (file->flags & O_ACCMODE) | (nameless ? O_TMPFILE : O_CREAT | O_EXCL);
    VolumeFd made(server.volume,
                  ulibfs_openat(server.volume, directory, nameless ? "." : name, flags, mode));
    // Another process got there first. This makes the kernel look again, and check that file.
    if (made.error() == EEXIST && (file->flags & O_EXCL) == 0) errno = ESTALE;
    fuse_entry_param entry = {};
    if (made.error() != 0 ||
        ulibfs_identify(server.volume, made.get(), "", &entry.ino, &entry.attr) != 0) {
      return ReplyStatus(request, -1);
    }
    Describe(server, made, file);
    if (fuse_reply_create(request, &entry, file) != 0) return;
    server.nodes.Remember(entry.ino);
    made.Release();
    server.cache.Opened(entry.ino);
  });
}

void Flush(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  Enter(request).locks.DropOfOwner(id, file->lock_owner);
  ReplyStatus(request, 0);
}

void Release(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  Server& server = Enter(request);
  server.locks.DropOfOpenFile(id, FdOf(file));
  server.cache.Closed(id);
  server.mappings.Release(FdOf(file));
  ReplyStatus(request, ulibfs_close(server.volume, FdOf(file)));
}

void Read(fuse_req_t request, fuse_ino_t id, size_t count, off_t offset, fuse_file_info* file) {
  Server& server = Enter(request);
  // Only a read that bypasses the cache says whose it is.
  const bool fills_cache = file->lock_owner == 0;
  if (fills_cache && server.direct() && (file->flags & O_ACCMODE) == O_RDWR &&
      !server.mappings.Admit(FdOf(file))) {
    return ReplyStatus(request, -1);
  }
  if (fills_cache) server.cache.Filling(id, FdOf(file));
  char* buffer = server.Buffer(count);
  const ssize_t bytes = ulibfs_pread(server.volume, FdOf(file), buffer, count, offset);
  if (bytes < 0) return ReplyStatus(request, -1);
  fuse_reply_buf(request, buffer, bytes);
}

// The kernel's idea of the file's end may be old, so the library appends. The flag comes with each
// write, since fcntl may change it, and a mapping's pages go through any of the open files.
ssize_t WriteTo(ulibfs_volume* volume, int fd, const char* data, size_t count, off_t offset,
                bool append) {
  const bool appending = (ulibfs_fcntl(volume, fd, F_GETFL, nullptr) & O_APPEND) != 0;
  if (append != appending && ulibfs_fcntl(volume, fd, F_SETFL, append ? O_APPEND : 0) != 0) {
    return -1;
  }
  return ulibfs_pwrite(volume, fd, data, count, offset);
}

void Write(fuse_req_t request, fuse_ino_t id, const char* data, size_t count, off_t offset,
           fuse_file_info* file) {
  // So that an ordinary user's write clears the set-id bits.
  Server& server = Enter(request, /*privileged=*/false);
  const bool from_mapping = file->writepage != 0;
  if (from_mapping && !server.mappings.Admit(FdOf(file))) return ReplyStatus(request, -1);
  const bool append = !from_mapping && (file->flags & O_APPEND) != 0;
  if (!server.direct()) server.cache.Filling(id, FdOf(file));
  const ssize_t bytes = WriteTo(server.volume, FdOf(file), data, count, offset, append);
  if (bytes < 0) return ReplyStatus(request, -1);
  const auto reply = [request, bytes] { fuse_reply_write(request, bytes); };
  if (from_mapping || !server.direct()) return reply();
  // The kernel dropped these pages before it sent the write, but a mapping may have read them
  // since.
  server.cache.DropWritten(id, offset, append ? 0 : bytes, reply);
}

void CopyRange(fuse_req_t request, fuse_ino_t /*from_id*/, off_t from_offset, fuse_file_info* from,
               fuse_ino_t /*to_id*/, off_t to_offset, fuse_file_info* to, size_t count,
               int /*flags*/) {
  Server& server = Enter(request);
  char* buffer = server.Buffer(kCopyStepBytes);
  const auto wanted = static_cast<off_t>(std::min(count, kMostCopiedBytes));
  off_t done = 0;
  while (done < wanted) {
    ssize_t bytes =
        ulibfs_pread(server.volume, FdOf(from), buffer,
                     std::min<size_t>(wanted - done, kCopyStepBytes), from_offset + done);
    if (bytes > 0) bytes = WriteTo(server.volume, FdOf(to), buffer, bytes, to_offset + done, false);
    if (bytes < 0 && done == 0) return ReplyStatus(request, -1);
    if (bytes <= 0) break;
    done += bytes;
  }
  fuse_reply_write(request, done);
}

void Allocate(fuse_req_t request, fuse_ino_t /*id*/, int mode, off_t offset, off_t length,
              fuse_file_info* file) {
  ReplyStatus(request, ulibfs_fallocate(Enter(request).volume, FdOf(file), mode, offset, length));
}

void Seek(fuse_req_t request, fuse_ino_t /*id*/, off_t offset, int whence, fuse_file_info* file) {
  const off_t found = ulibfs_lseek(Enter(request).volume, FdOf(file), offset, whence);
  if (found < 0) return ReplyStatus(request, -1);
  fuse_reply_lseek(request, found);
}

void Sync(fuse_req_t request, fuse_ino_t /*id*/, int /*data_only*/, fuse_file_info* file) {
  ReplyStatus(request, ulibfs_fsync(Enter(request).volume, FdOf(file)));
}

void TestLock(fuse_req_t request, fuse_ino_t id, fuse_file_info* file, struct flock* range) {
  Enter(request).locks.Test(request, id, *file, *range);
}

void LockRange(fuse_req_t request, fuse_ino_t id, fuse_file_info* file, struct flock* range,
               int wait) {
  Enter(request).locks.LockRange(request, id, *file, *range, wait != 0);
}

void LockWhole(fuse_req_t request, fuse_ino_t /*id*/, fuse_file_info* file, int operation) {
  Enter(request).locks.LockWhole(request, *file, operation);
}

}  // namespace

void AddDataRequests(fuse_lowlevel_ops& operations) {
  operations.open = Open;
  operations.create = Create;
  operations.flush = Flush;
  operations.release = Release;
  operations.read = Read;
  operations.write = Write;
  operations.copy_file_range = CopyRange;
  operations.fallocate = Allocate;
  operations.lseek = Seek;
  operations.fsync = Sync;
  operations.getlk = TestLock;
  operations.setlk = LockRange;
  operations.flock = LockWhole;
}

}  // namespace mssdfs::fuse
