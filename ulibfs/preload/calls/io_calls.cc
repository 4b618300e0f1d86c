// Calls on one descriptor that the library serves nearly as they are.
#include <climits>
#include <span>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/calls/size_limit.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"

namespace mssdfs::preload {
namespace {

// The library's function takes the call's arguments as they are.
template <auto kFunction, size_t... kIndex>
long Forward(const Call& call, int file) {
  return Volume(library.*kFunction, file, call[kIndex]...);
}

long WriteAt(int file, const void* bytes, size_t count, off_t offset) {
  if (SizeIsLimited()) [[unlikely]] {
    count = OR_FAIL(FitWrite(file, offset, count));
  }
  return offset == kOwnOffset ? Volume(library.write, file, bytes, count)
                              : Volume(library.pwrite, file, bytes, count, offset);
}

long GatherAt(int file, const iovec* parts, int count, off_t offset) {
  if (SizeIsLimited() && parts != nullptr && count > 0 && count <= IOV_MAX) {
    size_t total = 0;
    for (const iovec& part : std::span(parts, count)) total += part.iov_len;
    // Where the limit cuts it, a short write of the first part will do.
    if (static_cast<size_t>(OR_FAIL(FitWrite(file, offset, total))) < total) {
      while (parts->iov_len == 0) parts++;
      return WriteAt(file, parts->iov_base, parts->iov_len, offset);
    }
  }
  return offset == kOwnOffset ? Volume(library.writev, file, parts, count)
                              : Volume(library.pwritev, file, parts, count, offset);
}

template <auto kWrite>
long AtOwnOffset(const Call& call, int file) {
  return kWrite(file, call[1], call[2], kOwnOffset);
}

template <auto kWrite>
long AtGivenOffset(const Call& call, int file) {
  return call.words[3] < 0 ? -EINVAL : kWrite(file, call[1], call[2], call[3]);
}

long List(const Call& call, int file) {
  return Ask("getdents", request::List{file, {call[1], call[2]}});
}

long Resize(const Call& call, int file) {
  OR_FAIL(CheckGrowth(file, call[1]));
  return Forward<&Library::ftruncate, 1>(call, file);
}

long Allocate(const Call& call, int file) {
  off_t end = 0;
  const bool grows = (int{call[1]} & FALLOC_FL_KEEP_SIZE) == 0;
  if (grows && !__builtin_add_overflow(call.words[2], call.words[3], &end)) {
    OR_FAIL(CheckGrowth(file, end));
  }
  return Forward<&Library::fallocate, 1, 2, 3>(call, file);
}

// Writes are durable and never wait for another process, so these flags ask for nothing more.
constexpr int kHarmlessFlags = RWF_HIPRI | RWF_DSYNC | RWF_SYNC;

long ReadWithFlags(const Call& call, int file) {
  if ((int{call[5]} & ~(kHarmlessFlags | RWF_APPEND)) != 0) return ExposeOr(call[0], -EOPNOTSUPP);
  return call.words[3] == kOwnOffset ? Forward<&Library::readv, 1, 2>(call, file)
                                     : Forward<&Library::preadv, 1, 2, 3>(call, file);
}

long WriteWithFlags(const Call& call, int file) {
  if ((int{call[5]} & ~kHarmlessFlags) != 0) return ExposeOr(call[0], -EOPNOTSUPP);
  return call.words[3] < kOwnOffset ? -EINVAL : GatherAt(file, call[1], call[2], call[3]);
}

long Advise(const Call& call, int file) {
  if ((OR_FAIL(Volume(library.fcntl, file, F_GETFL, 0L)) & O_PATH) != 0) return -EBADF;
  const unsigned advice = call[3];
  return call.words[2] < 0 || advice > POSIX_FADV_NOREUSE ? -EINVAL : 0;
}

long ReadAhead(const Call& /*call*/, int file) {
  const long read = Volume(library.pread, file, nullptr, 0, 0);
  return read == -EISDIR ? -EINVAL : read;
}

long SyncRange(const Call& call, int file) {
  constexpr int kKnown =
      SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
  if (call.words[1] < 0 || call.words[2] < 0 || (int{call[3]} & ~kKnown) != 0) return -EINVAL;
  return Volume(library.fsync, file);
}

}  // namespace

void ServeIoCalls() {
  Serve({SYS_read}, Forward<&Library::read, 1, 2>);
  Serve({SYS_write}, AtOwnOffset<WriteAt>);
  Serve({SYS_pread64}, Forward<&Library::pread, 1, 2, 3>);
  Serve({SYS_pwrite64}, AtGivenOffset<WriteAt>);
  Serve({SYS_readv}, Forward<&Library::readv, 1, 2>);
  Serve({SYS_writev}, AtOwnOffset<GatherAt>);
  Serve({SYS_preadv}, Forward<&Library::preadv, 1, 2, 3>);
  Serve({SYS_pwritev}, AtGivenOffset<GatherAt>);
  Serve({SYS_preadv2}, ReadWithFlags);
  Serve({SYS_pwritev2}, WriteWithFlags);
  Serve({SYS_lseek}, Forward<&Library::lseek, 1, 2>);
  Serve({SYS_getdents64}, List);
  Serve({SYS_getdents}, [](const Call& call, int /*file*/) { return ExposeOr(call[0], -ENOSYS); });
  Serve({SYS_ftruncate}, Resize);
  Serve({SYS_fallocate}, Allocate);
  Serve({SYS_fsync, SYS_fdatasync}, Forward<&Library::fsync>);
  Serve({SYS_syncfs}, [](const Call& /*call*/, int file) {
    OR_FAIL(Volume(library.fsync, file));
    return Volume(library.sync);
  });
  Serve({SYS_sync}, [](const Call& /*call*/) {
    if (Mount() == 0) Volume(library.sync);
    return kToKernel;
  });
  Serve({SYS_sync_file_range}, SyncRange);
  Serve({SYS_fadvise64}, Advise);
  Serve({SYS_readahead}, ReadAhead);

  Serve({SYS_fstat}, Forward<&Library::fstat, 1>);
  Serve({SYS_fchmod}, Forward<&Library::fchmod, 1>);
  Serve({SYS_fchown}, Forward<&Library::fchown, 1, 2>);
  Serve({SYS_fgetxattr}, Forward<&Library::fgetxattr, 1, 2, 3>);
  Serve({SYS_flistxattr}, Forward<&Library::flistxattr, 1, 2>);
  Serve({SYS_fsetxattr}, Forward<&Library::fsetxattr, 1, 2, 3, 4>);
  Serve({SYS_fremovexattr}, Forward<&Library::fremovexattr, 1>);
}

}  // namespace mssdfs::preload
