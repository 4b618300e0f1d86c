// Calls on one descriptor that the library serves nearly as they are.
#include "ulibfs/preload/call.h"
#include "ulibfs/preload/library.h"

namespace mssdfs::preload {
namespace {

// The library's function takes the call's arguments as they are.
template <auto kFunction, size_t... kIndex>
long Forward(const Call& call, int file) {
  return Volume(library.*kFunction, file, call[kIndex]...);
}

// Writes are durable and never wait for another process, so these flags ask for nothing more.
constexpr int kHarmlessFlags = RWF_HIPRI | RWF_DSYNC | RWF_SYNC;
constexpr off_t kOwnOffset = -1;

long ReadWithFlags(const Call& call, int file) {
  if ((int{call[5]} & ~(kHarmlessFlags | RWF_APPEND)) != 0) return -EOPNOTSUPP;
  return call.words[3] == kOwnOffset ? Forward<&Library::readv, 1, 2>(call, file)
                                     : Forward<&Library::preadv, 1, 2, 3>(call, file);
}

long WriteWithFlags(const Call& call, int file) {
  if ((int{call[5]} & ~kHarmlessFlags) != 0) return -EOPNOTSUPP;
  return call.words[3] == kOwnOffset ? Forward<&Library::writev, 1, 2>(call, file)
                                     : Forward<&Library::pwritev, 1, 2, 3>(call, file);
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
  Serve({SYS_write}, Forward<&Library::write, 1, 2>);
  Serve({SYS_pread64}, Forward<&Library::pread, 1, 2, 3>);
  Serve({SYS_pwrite64}, Forward<&Library::pwrite, 1, 2, 3>);
  Serve({SYS_readv}, Forward<&Library::readv, 1, 2>);
  Serve({SYS_writev}, Forward<&Library::writev, 1, 2>);
  Serve({SYS_preadv}, Forward<&Library::preadv, 1, 2, 3>);
  Serve({SYS_pwritev}, Forward<&Library::pwritev, 1, 2, 3>);
  Serve({SYS_preadv2}, ReadWithFlags);
  Serve({SYS_pwritev2}, WriteWithFlags);
  Serve({SYS_lseek}, Forward<&Library::lseek, 1, 2>);
  Serve({SYS_getdents64}, Forward<&Library::graft_list, 1, 2>);
  Serve({SYS_getdents}, [](const Call& /*call*/, int /*file*/) -> long { return -ENOSYS; });
  Serve({SYS_ftruncate}, Forward<&Library::ftruncate, 1>);
  Serve({SYS_fallocate}, Forward<&Library::fallocate, 1, 2, 3>);
  Serve({SYS_fsync, SYS_fdatasync, SYS_syncfs}, Forward<&Library::fsync>);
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
