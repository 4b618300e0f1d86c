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

void Describe(Server& server, fuse_req_t request, fuse_ino_t id, VolumeFd fd,
              fuse_file_info* file) {
  OpenNode& node = server.Open(request, id, std::move(fd), *file);
  server.pages->Open(node);
  file->direct_io = node.direct ? 1 : 0;
  file->keep_cache = server.callers.engine() != nullptr ? 1 : 0;
  // Otherwise every child of a process with many quiet files would pay for each at its exec.
  file->noflush = IsQuiet(file->flags) ? 1 : 0;
}

Status Close(Server& server, const fuse_file_info* file) {
  server.pages->Close(OpenNode::Of(file));
  return server.Close(*file);
}

Status Open(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  const int fd = TRY(server.volume.Call(request::OpenById{FileId{id}, file->flags & O_ACCMODE}));
  Describe(server, request, id, VolumeFd(server.volume, fd), file);
  if (fuse_reply_open(request, file) != 0) Ignore(Close(server, file));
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
  const NameCache::Grant grant(server.names);
  fuse_entry_param entry = TRY(server.Enter(grant, Target::OpenFile(made.get())));
  if (!nameless) entry.entry_timeout = grant.Name(parent, name, entry.attr.st_mode);
  Describe(server, request, entry.ino, std::move(made), file);
  const int replied = fuse_reply_create(request, &entry, file);
  if (replied != 0) Ignore(Close(server, file));
  server.Confirm(entry, replied);
  return {};
}

Status Flush(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  server.locks.DropOfOwner(id, *file);
  return Reply(request, {});
}

Status Release(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  server.locks.DropOfOpenFile(id, FdOf(file));
  return Reply(request, Close(server, file));
}

Status Read(Server& server, fuse_req_t request, fuse_ino_t /*id*/, size_t count, off_t offset,
            fuse_file_info* file) {
  // Only a read that bypasses the cache says whose it is.
  OpenNode& node = OpenNode::Of(file);
  const bool fills = file->lock_owner == 0;
  if (fills) TRY(server.pages->Fill(node, *file));
  // A quiet file's pages are mostly a large mapping's, of which the library's cache would be a
  // second copy.
  const int fd = fills && IsQuiet(node.flags)
                     ? TRY(node.Second(server.volume, node.uncached, O_DIRECT))
                     : node.fd.get();
  const OutBuffer buffer = Server::Buffer(count);
  const uint64_t bytes = TRY(server.volume.Call(request::Read{fd, buffer, offset}));
  fuse_reply_buf(request, static_cast<char*>(buffer.data), bytes);
  return {};
}

Status Write(Server& server, fuse_req_t request, fuse_ino_t /*id*/, const char* data, size_t count,
             off_t offset, fuse_file_info* file) {
  return server.pages->Write(OpenNode::Of(file), {request, *file, {data, count}, offset});
}

// See mount_link.h.
Status Control(Server& server, fuse_req_t request, fuse_ino_t /*id*/, unsigned command,
               void* /*argument*/, fuse_file_info* file, unsigned flags, const void* /*in*/,
               size_t /*in_bytes*/, size_t /*out_bytes*/) {
  if ((flags & FUSE_IOCTL_DIR) != 0 && command != mount_link::kOffer) return Error{ENOTTY};
  Token token{};
  if (command == mount_link::kOffer) {
    TRY(server.volume.Call(request::Offer{FdOf(file), &token}));
  } else if (command == mount_link::kClaimToRead || command == mount_link::kClaimToWrite) {
    using Level = CacheClaim::Level;
    TRY(server.pages->Claim(OpenNode::Of(file),
                            command == mount_link::kClaimToRead ? Level::kRead : Level::kWrite));
  } else {
    return Error{ENOTTY};
  }
  fuse_reply_ioctl(request, 0, &token, command == mount_link::kOffer ? sizeof(token) : 0);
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
    const OutBuffer buffer = Server::Buffer(std::min<size_t>(wanted - done, kCopyStepBytes));
    Result<uint64_t> bytes =
        server.volume.Call(request::Read{FdOf(from), buffer, from_offset + done});
    if (bytes.ok() && *bytes != 0)
      bytes = OpenNode::Of(to).Write(server.volume, {buffer.data, *bytes}, to_offset + done, false);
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
  server.workers.AwaitCloses();
  TRY(server.volume.Call(request::TestRange{FdOf(file), range, Locks::OwnerOf(*file, 0), range}));
  fuse_reply_lock(request, range);
  return {};
}

Status LockRange(Server& server, fuse_req_t request, fuse_ino_t id, fuse_file_info* file,
                 struct flock* range, int wait) {
  server.workers.AwaitCloses();
  server.locks.LockRange(request, id, *file, *range,
                         wait != 0 ? OnConflict::kWait : OnConflict::kFail);
  return {};
}

Status LockWhole(Server& server, fuse_req_t request, fuse_ino_t /*id*/, fuse_file_info* file,
                 int operation) {
  server.workers.AwaitCloses();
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
  operations.ioctl = Serve<Control>;
  operations.fsync = operations.fsyncdir = Serve<Sync>;
  operations.getlk = Serve<TestLock>;
  operations.setlk = Serve<LockRange>;
  operations.flock = Serve<LockWhole>;
}

}  // namespace mssdfs::fuse
