#include "ulibfs/device/block/direct_io.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>

#include "ulibfs/format/addresses.h"

namespace mssdfs {

void StartDirectIo(int fd) {
  // Such as ext4 with data=journal, which takes the flag and ignores it.
  struct statx status = {};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
      (status.stx_mask & STATX_DIOALIGN) != 0 &&
      (status.stx_dio_offset_align == 0 || status.stx_dio_offset_align > kPageBytes) &&
      (status.stx_attributes & STATX_ATTR_DAX) == 0) {
    return;
  }
  fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_DIRECT);
}

bool UsesDirectIo(int fd) { return (fcntl(fd, F_GETFL) & O_DIRECT) != 0; }

ssize_t TransferOrFallBack(int fd, FunctionRef<ssize_t()> transfer) {
  const ssize_t moved = TEMP_FAILURE_RETRY(transfer());
  if (moved >= 0 || errno != EINVAL) return moved;
  fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_DIRECT);
  return TEMP_FAILURE_RETRY(transfer());
}

}  // namespace mssdfs
