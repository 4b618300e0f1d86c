#include "ulibfs/preload/calls/size_limit.h"

#include <algorithm>
#include <csignal>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/library.h"

namespace mssdfs::preload {
namespace {

void ReadLimit() {
  rlimit limit{};
  if (Kernel(SYS_getrlimit, RLIMIT_FSIZE, &limit) == 0) size_limit = limit.rlim_cur;
}

long ChangeLimit(const Call& call) {
  const bool of_any_process = call.number == SYS_prlimit64;
  const int resource = call[of_any_process ? 1 : 0];
  if (resource != RLIMIT_FSIZE) return kToKernel;
  const long result = call.AskKernel();
  ReadLimit();
  return result;
}

long Exceeded() {
  Kernel(SYS_tkill, Kernel(SYS_gettid), SIGXFSZ);
  return -EFBIG;
}

long SizeOf(int file) {
  struct stat status = {};
  OR_FAIL(Volume(library.fstat, file, &status));
  return status.st_size;
}

}  // namespace

long FitWrite(int file, off_t offset, size_t count) {
  if (count > SSIZE_MAX) return -EINVAL;
  if (!SizeIsLimited() || count == 0) return static_cast<long>(count);
  const long flags = OR_FAIL(Volume(library.fcntl, file, F_GETFL, 0L));
  if ((flags & O_ACCMODE) == O_RDONLY) return -EBADF;
  if ((flags & O_APPEND) != 0) {
    offset = OR_FAIL(SizeOf(file));
  } else if (offset == kOwnOffset) {
    offset = OR_FAIL(Volume(library.lseek, file, 0, SEEK_CUR));
  }
  const rlim_t limit = size_limit;
  if (static_cast<rlim_t>(offset) >= limit) return Exceeded();
  return static_cast<long>(std::min<rlim_t>(count, limit - offset));
}

long CheckGrowth(int file, off_t size) {
  if (size < 0 || static_cast<rlim_t>(size) <= size_limit) return 0;
  return size > OR_FAIL(SizeOf(file)) ? Exceeded() : 0;
}

void ServeLimitCalls() {
  ReadLimit();
  Serve({SYS_setrlimit, SYS_prlimit64}, ChangeLimit);
}

}  // namespace mssdfs::preload
