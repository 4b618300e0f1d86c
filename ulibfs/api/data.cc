// The C API: a file's contents.
#include <memory>

#include "ulibfs/api/call.h"
#include "ulibfs/volume/buffers.h"

namespace mssdfs {
namespace {

// The parts are joined first, so that they are one write: one split, and all or nothing.
Result<uint64_t> Gather(Volume& volume, int fd, const iovec* parts, int count, Position position) {
  const auto write = [&](const void* data, uint64_t bytes) {
    return volume.Call(request::Write{fd, {data, bytes}, position});
  };
  const Result<uint64_t> total = TotalBytes(parts, count, position);
  if (total.ok() && count == 1) return write(parts->iov_base, *total);
  std::array<char, 2 * kPageBytes> small;
  // A bad descriptor is reported before bad buffers, and before a long copy.
  if (!total.ok() || *total > small.size()) TRY(write(nullptr, 0));
  const uint64_t most = std::min(TRY(total), volume.LargestWrite());
  const auto large = most > small.size() ? std::make_unique_for_overwrite<char[]>(most) : nullptr;
  char* const joined = large != nullptr ? large.get() : small.data();
  uint64_t done = 0;
  for (const iovec& part : std::span(parts, count)) {
    const uint64_t bytes = std::min(part.iov_len, most - done);
    std::copy_n(static_cast<const char*>(part.iov_base), bytes, joined + done);
    done += bytes;
  }
  return write(joined, done);
}

}  // namespace
}  // namespace mssdfs

using namespace mssdfs;

ssize_t ulibfs_read(ulibfs_volume* volume, int fd, void* buffer, size_t count) {
  return Call<ssize_t>(volume, {"read"}, request::Read{fd, {buffer, count}, {}});
}

ssize_t ulibfs_pread(ulibfs_volume* volume, int fd, void* buffer, size_t count, off_t offset) {
  return Call<ssize_t>(volume, {"pread"}, request::Read{fd, {buffer, count}, offset});
}

ssize_t ulibfs_readv(ulibfs_volume* volume, int fd, const iovec* parts, int count) {
  return Call<ssize_t>(volume, {"readv"}, request::ReadVector{fd, parts, count, {}});
}

ssize_t ulibfs_preadv(ulibfs_volume* volume, int fd, const iovec* parts, int count, off_t offset) {
  return Call<ssize_t>(volume, {"preadv"}, request::ReadVector{fd, parts, count, offset});
}

ssize_t ulibfs_pread_view(ulibfs_volume* volume, int fd, void* scratch, size_t count, off_t offset,
                          const void** data) {
  return Call<ssize_t>(volume, {"pread"}, request::View{fd, {scratch, count}, offset, data});
}

ssize_t ulibfs_write(ulibfs_volume* volume, int fd, const void* buffer, size_t count) {
  return Call<ssize_t>(volume, {"write"}, request::Write{fd, {buffer, count}, {}});
}

ssize_t ulibfs_pwrite(ulibfs_volume* volume, int fd, const void* buffer, size_t count,
                      off_t offset) {
  return Call<ssize_t>(volume, {"pwrite"}, request::Write{fd, {buffer, count}, offset});
}

ssize_t ulibfs_writev(ulibfs_volume* volume, int fd, const iovec* parts, int count) {
  return WithVolume<ssize_t>(
      volume, {"writev"}, [&](Volume& mounted) { return Gather(mounted, fd, parts, count, {}); });
}

ssize_t ulibfs_pwritev(ulibfs_volume* volume, int fd, const iovec* parts, int count, off_t offset) {
  return WithVolume<ssize_t>(volume, {"pwritev"}, [&](Volume& mounted) {
    return Gather(mounted, fd, parts, count, offset);
  });
}

off_t ulibfs_lseek(ulibfs_volume* volume, int fd, off_t offset, int whence) {
  return Call<off_t>(volume, {"lseek"}, request::Seek{fd, offset, whence});
}

int ulibfs_truncate(ulibfs_volume* volume, const char* path, off_t length) {
  return CallOn(volume, "truncate", request::Truncate{Target::Path(path), length});
}

int ulibfs_ftruncate(ulibfs_volume* volume, int fd, off_t length) {
  return Call(volume, {"ftruncate"}, request::Resize{fd, length});
}

int ulibfs_fallocate(ulibfs_volume* volume, int fd, int mode, off_t offset, off_t length) {
  return Call(volume, {"fallocate"}, request::Allocate{fd, mode, offset, length});
}

int ulibfs_swap_range(ulibfs_volume* volume, int fd_a, off_t offset_a, int fd_b, off_t offset_b,
                      off_t length) {
  return Call(volume, {"swap_range"}, request::SwapRange{fd_a, offset_a, fd_b, offset_b, length});
}

int ulibfs_clone_range(ulibfs_volume* volume, int from, off_t from_offset, int to, off_t to_offset,
                       off_t length) {
  return Call(volume, {"clone_range"},
              request::CloneRange{from, from_offset, to, to_offset, length});
}

int ulibfs_fsync(ulibfs_volume* volume, int fd) {
  return Call(volume, {"fsync"}, request::Sync{fd});
}

int ulibfs_fdatasync(ulibfs_volume* volume, int fd) { return ulibfs_fsync(volume, fd); }

int ulibfs_sync(ulibfs_volume* volume) { return Call(volume, {"sync"}, request::SyncVolume{}); }
