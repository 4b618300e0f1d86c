// The C API: changing a file's size and which storage it has.
#include "ulibfs/data/resize.h"
#include "ulibfs/data/write/swap_range.h"
#include "ulibfs/posix/mapped_files.h"
#include "ulibfs/posix/open_close.h"

namespace mssdfs {
namespace {

constexpr Error kNegativeLength{EINVAL, "the length is negative"};
constexpr Error kTooLarge{EFBIG, "a file can have at most 512 GiB"};

Status Resize(Mount& mount, const Handle& handle, uint64_t size) {
  if (size > kMaxFileBytes) return kTooLarge;
  return ChangeContents(mount, handle, [size](const File& file) { return Truncate(file, size); });
}

Status Fallocate(Mount& mount, int fd, int mode, off_t offset, off_t length) {
  const Handle handle = TRY(FindHandle(mount, fd));
  if (offset < 0 || length <= 0) return Error{EINVAL, "the offset or the length is out of range"};
  const bool keep_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
  const int kind = mode & ~FALLOC_FL_KEEP_SIZE;
  if (kind != 0 && kind != FALLOC_FL_ZERO_RANGE && !(kind == FALLOC_FL_PUNCH_HOLE && keep_size)) {
    return Error{EOPNOTSUPP,
                 "the modes are 0, KEEP_SIZE, ZERO_RANGE, and PUNCH_HOLE with KEEP_SIZE"};
  }
  if (!handle.writable()) return Error{EBADF, "the descriptor is not open for writing"};
  const Interval bytes{static_cast<uint64_t>(offset), static_cast<uint64_t>(offset) + length};
  if (bytes.end > kMaxFileBytes) return kTooLarge;
  const uint64_t min_size = keep_size ? 0 : bytes.end;
  return ChangeContents(mount, handle, [&](const File& file) -> Status {
    if (kind != 0) TRY(PunchHole(file, bytes, min_size));
    return kind == FALLOC_FL_PUNCH_HOLE ? Status() : Allocate(file, bytes, min_size);
  });
}

Result<Handle> FindForSwap(Mount& mount, int fd, off_t offset) {
  const Handle handle = TRY(FindHandle(mount, fd));
  if (handle.is_directory()) return Error{EISDIR};
  if (handle.access() != O_RDWR || (handle.flags & O_APPEND) != 0) {
    return Error{EBADF, "both descriptors must be open for reading and writing, without O_APPEND"};
  }
  if (offset < 0 || offset % kPageBytes != 0) {
    return Error{EINVAL, "the offsets must be multiples of 4096"};
  }
  return handle;
}

Status Swap(Mount& mount, const Handle& a, uint64_t offset_a, const Handle& b, uint64_t offset_b,
            uint64_t bytes) {
  return mount.files.WithTwoFiles(
      a.inode, b.inode, [&](const File& file_a, const File& file_b) -> Status {
        TRY(CheckStillOpen(mount, a));
        TRY(CheckStillOpen(mount, b));
        if (offset_a + bytes > file_a.hot().size() || offset_b + bytes > file_b.hot().size()) {
          return Error{EINVAL, "a range reaches past the end of its file"};
        }
        if (a.inode == b.inode && offset_a < offset_b + bytes && offset_b < offset_a + bytes) {
          return Error{EINVAL, "the two ranges overlap"};
        }
        if (bytes == 0) return {};
        TRY(DropPrivileges(mount, file_a));
        TRY(DropPrivileges(mount, file_b));
        return SwapRanges(file_a, offset_a, file_b, offset_b, bytes);
      });
}

}  // namespace
}  // namespace mssdfs

namespace served = mssdfs::served;
using mssdfs::Call;
using mssdfs::Error;
using mssdfs::Handle;
using mssdfs::IsServed;
using mssdfs::Mount;
using mssdfs::Status;
using served::Op;

int ulibfs_truncate(ulibfs_volume* volume, const char* path, off_t length) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"truncate", path},
                              {.op = Op::kTruncate, .path = path, .length = length});
  }
  return Call(volume, {"truncate", path}, [&](Mount& mount) -> Status {
    if (length < 0) return mssdfs::kNegativeLength;
    return WithPathOpen(
        mount, path, [&](const Handle& handle) { return mssdfs::Resize(mount, handle, length); });
  });
}

int ulibfs_ftruncate(ulibfs_volume* volume, int fd, off_t length) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"ftruncate"},
                              {.op = Op::kResize, .fd = fd, .length = length});
  }
  return Call(volume, {"ftruncate"}, [&](Mount& mount) -> Status {
    if (length < 0) return mssdfs::kNegativeLength;
    const Handle handle = TRY(FindHandle(mount, fd));
    if (!handle.writable()) return Error{EINVAL, "the descriptor is not open for writing"};
    return mssdfs::Resize(mount, handle, length);
  });
}

int ulibfs_fallocate(ulibfs_volume* volume, int fd, int mode, off_t offset, off_t length) {
  if (IsServed(volume)) {
    return served::ForwardInt(
        volume, {"fallocate"},
        {.op = Op::kAllocate, .fd = fd, .flags = mode, .offset = offset, .length = length});
  }
  return Call(volume, {"fallocate"},
              [&](Mount& mount) { return mssdfs::Fallocate(mount, fd, mode, offset, length); });
}

int ulibfs_swap_range(ulibfs_volume* volume, int fd_a, off_t offset_a, int fd_b, off_t offset_b,
                      off_t length) {
  if (IsServed(volume)) {
    return served::ForwardInt(volume, {"swap_range"},
                              {.op = Op::kSwapRange,
                               .fd = fd_a,
                               .other_fd = fd_b,
                               .offset = offset_a,
                               .length = length,
                               .other_offset = offset_b});
  }
  return Call(volume, {"swap_range"}, [&](Mount& mount) -> Status {
    const Handle a = TRY(mssdfs::FindForSwap(mount, fd_a, offset_a));
    const Handle b = TRY(mssdfs::FindForSwap(mount, fd_b, offset_b));
    if (length < 0 || length % mssdfs::kPageBytes != 0) {
      return Error{EINVAL, "the length must be a multiple of 4096"};
    }
    TRY(SaveStores(mount, a.inode,
                   {static_cast<uint64_t>(offset_a), static_cast<uint64_t>(offset_a) + length}));
    TRY(SaveStores(mount, b.inode,
                   {static_cast<uint64_t>(offset_b), static_cast<uint64_t>(offset_b) + length}));
    return RetryWhenFull(mount,
                         [&] { return mssdfs::Swap(mount, a, offset_a, b, offset_b, length); });
  });
}
