// Open files: their bytes and their locks.
#include <algorithm>

#include "tools/mount/server.h"
#include "ulibfs/volume/copy_range.h"

namespace mssdfs::fuse {
namespace {

constexpr size_t kCopyStepBytes = 1 << 20;
// A longer copy comes back short, so that other requests get their turn.
constexpr size_t kMostCopiedBytes = 64 * kCopyStepBytes;
constexpr size_t kMostClonedBytes = 1024 * kCopyStepBytes;

void Describe(const Server& server, const VolumeFd& opened, fuse_file_info* file) {
  file->fh = opened.get();
  file->direct_io = server.direct() ? 1 : 0;
}

Status Open(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  const int fd = TRY(server.volume.Call(request::OpenById{FileId{id}, file->flags & O_ACCMODE}));
  VolumeFd opened(server.volume, fd);
  Describe(server, opened, file);
  if (fuse_reply_open(request, file) != 0) return {};
  opened.Release();
  server.cache.Opened(id);
  return {};
}

Status Create(Server& server, fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode,
              fuse_file_info* file) {
  const bool nameless = (file->flags & O_TMPFILE) == O_TMPFILE;
  const int flags = (file->flags & O_ACCMODE) | (nameless ? O_TMPFILE : O_CREAT | O_EXCL);
  const Result<int> fd =
      server.volume.Call(request::Open{NameIn(parent, nameless ? "." : name), flags, mode});
  // Another process got there first. This makes the kernel look again, and check that file.
  if (fd.code() == EEXIST && (file->flags & O_EXCL) == 0) return Error{ESTALE};
  TRY(fd);
  VolumeFd made(server.volume, *fd);
  const fuse_entry_param entry = TRY(EntryOf(server.volume, Target::OpenFile(made.get())));
  Describe(server, made, file);
  if (fuse_reply_create(request, &entry, file) != 0) return {};
  server.nodes.Remember(entry.ino);
  made.Release();
  server.cache.Opened(entry.ino);
  return {};
}

Status Flush(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  server.locks.DropOfOwner(id, *file);
  return Reply(request, {});
}

Status Release(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  server.locks.DropOfOpenFile(id, FdOf(file));
  server.cache.Closed(id);
  server.mappings.Release(FdOf(file));
  return Reply(request, server.volume.Call(request::Close{FdOf(file)}));
}

Status Read(Server& server, fuse_req_t request, fuse_ino_t id, size_t count, off_t offset,
            fuse_file_info* file) {
  // Only a read that bypasses the cache says whose it is.
  if (file->lock_owner == 0) {
    if (server.direct() && (file->flags & O_ACCMODE) == O_RDWR)
      TRY(server.mappings.Admit(FdOf(file)));
    server.cache.Filling(id, FdOf(file));
  }
  const OutBuffer buffer = server.Buffer(count);
  const uint64_t bytes = TRY(server.volume.Call(request::Read{FdOf(file), buffer, offset}));
  fuse_reply_buf(request, static_cast<char*>(buffer.data), bytes);
  return {};
}

// The kernel's idea of the file's end may be old, so the library appends. `flags` are O_APPEND or
// 0. They come with each write, since fcntl may change them, and a mapping's pages go through any
// of the open files.
Result<uint64_t> WriteTo(Volume& volume, int fd, InBuffer data, off_t offset, int flags) {
  if ((TRY(volume.Call(request::GetStatusFlags{fd})) & O_APPEND) != flags)
    TRY(volume.Call(request::SetStatusFlags{fd, flags}));
  return volume.Call(request::Write{fd, data, offset});
}

Status Write(Server& server, fuse_req_t request, fuse_ino_t id, const char* data, size_t count,
             off_t offset, fuse_file_info* file) {
  const bool from_mapping = file->writepage != 0;
  if (from_mapping) TRY(server.mappings.Admit(FdOf(file)));
  const int flags = from_mapping ? 0 : file->flags & O_APPEND;
  if (!server.direct()) server.cache.Filling(id, FdOf(file));
  const auto bytes =
      static_cast<off_t>(TRY(WriteTo(server.volume, FdOf(file), {data, count}, offset, flags)));
  const auto reply = [request, bytes] { fuse_reply_write(request, bytes); };
  if (from_mapping || !server.direct()) {
    reply();
  } else {
    // The kernel dropped these pages before it sent the write, but a mapping may have read them
    // since.
    server.cache.DropWritten(id, offset, flags == O_APPEND ? 0 : bytes, reply);
  }
  return {};
}

// Returns how many of the first bytes it has cloned, which may be 0.
Result<off_t> TryToClone(Server& server, request::CloneRange range) {
  const auto end = [&](Descriptor file, off_t offset) -> Result<CopyEnd> {
    struct stat status = {};
    TRY(server.volume.Call(request::StatFile{file, &status}));
    return CopyEnd{static_cast<uint64_t>(offset), static_cast<uint64_t>(status.st_size)};
  };
  range.length = static_cast<off_t>(BytesWorthCloning(
      TRY(end(range.from, range.from_offset)), TRY(end(range.to, range.to_offset)), range.length));
  return range.length != 0 && server.volume.Call(range).ok() ? range.length : 0;
}

Status CopyRange(Server& server, fuse_req_t request, fuse_ino_t /*from_id*/, off_t from_offset,
                 fuse_file_info* from, fuse_ino_t /*to_id*/, off_t to_offset, fuse_file_info* to,
                 size_t count, int /*flags*/) {
  off_t done = TRY(TryToClone(server, {FdOf(from), from_offset, FdOf(to), to_offset,
                                       static_cast<off_t>(std::min(count, kMostClonedBytes))}));
  const auto wanted = static_cast<off_t>(std::min(count, kMostCopiedBytes));
  while (done < wanted) {
    const OutBuffer buffer = server.Buffer(std::min<size_t>(wanted - done, kCopyStepBytes));
    Result<uint64_t> bytes =
        server.volume.Call(request::Read{FdOf(from), buffer, from_offset + done});
    if (bytes.ok() && *bytes != 0)
      bytes = WriteTo(server.volume, FdOf(to), {buffer.data, *bytes}, to_offset + done, 0);
    if (done == 0) TRY(bytes);
    if (!bytes.ok() || *bytes == 0) break;
    done += static_cast<off_t>(*bytes);
  }
  fuse_reply_write(request, done);
  return {};
}

Status Allocate(Server& server, fuse_req_t request, fuse_ino_t /*id*/, int mode, off_t offset,
                off_t length, fuse_file_info* file) {
  return Reply(request, server.volume.Call(request::Allocate{FdOf(file), mode, offset, length}));
}

Status Seek(Server& server, fuse_req_t request, fuse_ino_t /*id*/, off_t offset, int whence,
            fuse_file_info* file) {
  const uint64_t found = TRY(server.volume.Call(request::Seek{FdOf(file), offset, whence}));
  fuse_reply_lseek(request, static_cast<off_t>(found));
  return {};
}

Status Sync(Server& server, fuse_req_t request, fuse_ino_t /*id*/, int /*data_only*/,
            fuse_file_info* file) {
  return Reply(request, server.volume.Call(request::Sync{FdOf(file)}));
}

Status TestLock(Server& server, fuse_req_t request, fuse_ino_t /*id*/, fuse_file_info* file,
                struct flock* range) {
  TRY(server.volume.Call(request::TestRange{FdOf(file), range, Locks::OwnerOf(*file, 0), range}));
  fuse_reply_lock(request, range);
  return {};
}

Status LockRange(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file,
                 struct flock* range, int wait) {
  server.locks.LockRange(request, id, *file, *range,
                         wait != 0 ? OnConflict::kWait : OnConflict::kFail);
  return {};
}

Status LockWhole(Server& server, fuse_req_t request, fuse_ino_t /*id*/, fuse_file_info* file,
                 int operation) {
  server.locks.LockWhole(request, *file, operation);
  return {};
}

}  // namespace

void AddDataRequests(fuse_lowlevel_ops& operations) {
  operations.open = Serve<Open>;
  operations.create = Serve<Create>;
  operations.flush = Serve<Flush>;
  operations.release = Serve<Release>;
  operations.read = Serve<Read>;
  // So that an ordinary user's write clears the set-id bits.
  operations.write = Serve<Write, Rights::kCallers>;
  operations.copy_file_range = Serve<CopyRange>;
  operations.fallocate = Serve<Allocate>;
  operations.lseek = Serve<Seek>;
  operations.fsync = operations.fsyncdir = Serve<Sync>;
  operations.getlk = Serve<TestLock>;
  operations.setlk = Serve<LockRange>;
  operations.flock = Serve<LockWhole>;
}

}  // namespace mssdfs::fuse
