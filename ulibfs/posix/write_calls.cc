// The C API: writing.
#include <algorithm>
#include <array>
#include <vector>

#include "ulibfs/data/write/write_call.h"
#include "ulibfs/posix/mapped_files.h"
#include "ulibfs/posix/open_close.h"
#include "ulibfs/posix/transfer.h"

namespace mssdfs {
namespace {

// What a WriteCall needs to know of a descriptor and its user.
struct DescriptorCaller {
  Status CheckStillOpen() const { return mssdfs::CheckStillOpen(mount, handle); }
  bool MayLosePrivileges(const File& file) const { return mssdfs::MayLosePrivileges(mount, file); }
  Status DropPrivileges(const File& file) const { return mssdfs::DropPrivileges(mount, file); }
  FileOffset& offset() const { return handle.file->offset; }
  template <typename Attempt>
  Result<uint64_t> RetryWhenFull(const Attempt& attempt, uint64_t bytes) const {
    return mssdfs::RetryWhenFull(mount, attempt, bytes);
  }

  Mount& mount;
  const Handle& handle;
};

WriteCall<DescriptorCaller> CallFor(Mount& mount, const Handle& handle, const void* buffer,
                                    size_t count, Position position) {
  return {mount.files,
          {.inode = handle.inode,
           .data = static_cast<const std::byte*>(buffer),
           .count = std::min(count, kMaxTransfer),
           .position = position,
           .append = (handle.flags & O_APPEND) != 0,
           .caching = CachingOf(handle)},
          {mount, handle}};
}

Result<uint64_t> WriteTo(Mount& mount, const Handle& handle, const void* buffer, size_t count,
                         Position position) {
  if (count == 0) return uint64_t{0};
  return CallFor(mount, handle, buffer, count, position).Run();
}

Result<uint64_t> Write(Mount& mount, int fd, const void* buffer, size_t count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, true));
  TRY(CheckBuffer(buffer, count, position));
  return WriteTo(mount, handle, buffer, count, position);
}

// The parts are joined first, so that they are one write: one split, and all or nothing.
Result<uint64_t> Gather(Mount& mount, int fd, const iovec* parts, int count, Position position) {
  const Handle handle = TRY(FindForTransfer(mount, fd, position, true));
  const uint64_t total = TRY(TotalBytes(parts, count, position));
  if (count == 1) return WriteTo(mount, handle, parts->iov_base, total, position);
  std::array<char, 2 * kPageBytes> small;
  std::vector<char> large(total > small.size() ? total : 0);
  char* joined = large.empty() ? small.data() : large.data();
  uint64_t done = 0;
  for (const iovec& part : std::span(parts, count)) {
    const uint64_t bytes = std::min(part.iov_len, total - done);
    std::copy_n(static_cast<const char*>(part.iov_base), bytes, joined + done);
    done += bytes;
  }
  return WriteTo(mount, handle, joined, total, position);
}

// Every call was durable when it returned, which leaves the stores through mappings.
Status Sync(Mount& mount, int fd) {
  const InodeNumber inode = TRY(FindHandle(mount, fd)).inode;
  if (mount.regions.MayHave(inode)) TRY(SyncStores(mount, inode, kWholeFile));
  return mount.storage.memory.persistence().Health();
}

}  // namespace

Result<bool> WriteIfOneCopy(Mount& mount, int fd, const void* buffer, size_t count,
                            Position position) {
  if (count == 0) return false;
  const Handle handle = TRY(FindForTransfer(mount, fd, position, true));
  TRY(CheckBuffer(buffer, count, position));
  return CallFor(mount, handle, buffer, count, position).RunIfOneCopy();
}

}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::IsServed;
using mssdfs::Mount;
using served::Op;

[[gnu::flatten]] ssize_t ulibfs_write(ulibfs_volume* volume, int fd, const void* buffer,
                                      size_t count) {
  if (IsServed(volume)) return served::Write(volume, fd, buffer, count, {});
  return Call<ssize_t>(volume, {"write"},
                       [&](Mount& mount) { return mssdfs::Write(mount, fd, buffer, count, {}); });
}

[[gnu::flatten]] ssize_t ulibfs_pwrite(ulibfs_volume* volume, int fd, const void* buffer,
                                       size_t count, off_t offset) {
  if (IsServed(volume)) return served::Write(volume, fd, buffer, count, offset);
  return Call<ssize_t>(volume, {"pwrite"}, [&](Mount& mount) {
    return mssdfs::Write(mount, fd, buffer, count, offset);
  });
}

ssize_t ulibfs_writev(ulibfs_volume* volume, int fd, const iovec* parts, int count) {
  if (IsServed(volume)) return served::Gather(volume, fd, parts, count, {});
  return Call<ssize_t>(volume, {"writev"},
                       [&](Mount& mount) { return mssdfs::Gather(mount, fd, parts, count, {}); });
}

ssize_t ulibfs_pwritev(ulibfs_volume* volume, int fd, const iovec* parts, int count, off_t offset) {
  if (IsServed(volume)) return served::Gather(volume, fd, parts, count, offset);
  return Call<ssize_t>(volume, {"pwritev"}, [&](Mount& mount) {
    return mssdfs::Gather(mount, fd, parts, count, offset);
  });
}

int ulibfs_fsync(ulibfs_volume* volume, int fd) {
  if (IsServed(volume)) return served::ForwardInt(volume, {"fsync"}, {.op = Op::kSync, .fd = fd});
  return Call(volume, {"fsync"}, [&](Mount& mount) { return mssdfs::Sync(mount, fd); });
}

int ulibfs_fdatasync(ulibfs_volume* volume, int fd) { return ulibfs_fsync(volume, fd); }

int ulibfs_sync(ulibfs_volume* volume) {  // A client can save no stores but its own.
  if (mssdfs::IsServed(volume)) return ulibfs_graft_sync_mappings(volume);
  return Call(volume, {"sync"}, mssdfs::SyncAllStores);
}
