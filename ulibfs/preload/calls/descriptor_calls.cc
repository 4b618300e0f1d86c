// Closing, duplicating, controlling and locking.
#include <linux/close_range.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/calls/size_limit.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {
namespace {

long Release(Slot slot) {
  return slot.kind == Slot::kFile ? Volume(library.close, slot.number()) : 0;
}

long Close(int fd) {
  if (IsOwn(fd)) return -EBADF;
  if (OnVolume(fd)) Mount();
  // The slot first: once the kernel has the number back, another thread may be given it.
  const Slot slot = ExchangeSlot(fd, {});
  const long closed = Kernel(SYS_close, fd);
  OR_FAIL(Release(slot));
  return closed;
}

long CloseRange(const Call& call) {
  unsigned first = call[0];
  const unsigned last = call[1];
  // Once the unsharing is allowed, there is nobody to unshare from.
  const unsigned flags = unsigned{call[2]} & ~CLOSE_RANGE_UNSHARE;
  if (first > last || (flags & ~CLOSE_RANGE_CLOEXEC) != 0) return kToKernel;
  if (flags != unsigned{call[2]}) OR_FAIL(CheckUnsharing());
  const auto in_range = [last](unsigned fd) { return fd <= last && long{fd} < SlotsEnd(); };
  for (unsigned fd = first; in_range(fd); fd++) {
    if (OnVolume(static_cast<int>(fd))) Mount();
  }
  if ((flags & CLOSE_RANGE_CLOEXEC) != 0) return Kernel(SYS_close_range, first, last, flags);
  for (unsigned fd = first; in_range(fd); fd++) {
    if (SlotOf(static_cast<int>(fd)).kind == Slot::kHost) continue;
    if (first < fd) OR_FAIL(Kernel(SYS_close_range, first, fd - 1, flags));
    Close(static_cast<int>(fd));
    first = fd + 1;
  }
  return first <= last ? Kernel(SYS_close_range, first, last, flags) : 0;
}

// Any call that duplicates its first argument. Each number has a descriptor of the library's.
long Duplicate(const Call& call) {
  Slot slot{};
  if (OnVolume(call[0])) {
    const int file = static_cast<int>(OR_FAIL(FileOf(call[0])));
    slot = Slot::Of(Slot::kFile, OR_FAIL(Volume(library.dup, file)));
  }
  long fd = call.AskKernel();
  if (fd >= MSSDFS_DESCRIPTOR_LIMIT && slot.on_volume()) {
    Kernel(SYS_close, std::exchange(fd, -EMFILE));
  }
  Release(fd < 0 ? slot : ExchangeSlot(static_cast<int>(fd), slot));
  return fd;
}

long DuplicateOnto(const Call& call) {
  const int from = call[0];
  const int to = call[1];
  if (from == to) return kToKernel;
  if (IsOwn(to)) return -EBUSY;
  if (OnVolume(to)) Mount();
  return OnVolume(from) || OnVolume(to) ? Duplicate(call) : kToKernel;
}

long Control(const Call& call, int file) {
  const int command = call[1];
  switch (command) {
    case F_DUPFD:
    case F_DUPFD_CLOEXEC:
      return Duplicate(call);
    case F_GETFD:
    case F_SETFD:
      return kToKernel;
    case F_GETLEASE:
      return F_UNLCK;
    case F_GETOWN:
    case F_GETSIG:
      return 0;
    case F_GETPIPE_SZ:
    case F_SETPIPE_SZ:
      return -EBADF;
    default:
      return Restarting([&] { return Volume(library.fcntl, file, command, call.words[2]); });
  }
}

long CloneFrom(const file_clone_range& range, int file) {
  const auto source = static_cast<int>(range.src_fd);
  if (!OnVolume(source)) return Kernel(SYS_fcntl, source, F_GETFD) < 0 ? -EBADF : -EXDEV;
  const auto original = static_cast<int>(OR_FAIL(FileOf(source)));
  struct stat status = {};
  OR_FAIL(Volume(library.fstat, original, &status));
  const uint64_t length =
      range.src_length != 0 ? range.src_length
                            : status.st_size - std::min<uint64_t>(status.st_size, range.src_offset);
  const auto offset = static_cast<off_t>(range.dest_offset);
  if (offset >= 0 && length <= INT64_MAX &&
      static_cast<uint64_t>(OR_FAIL(FitWrite(file, offset, length))) != length)
    return -EINVAL;
  return Volume(library.clone_range, original, static_cast<off_t>(range.src_offset), file, offset,
                static_cast<off_t>(range.src_length));
}

long ControlDevice(const Call& call, int file) {
  const long flags = OR_FAIL(Volume(library.fcntl, file, F_GETFL, 0L));
  if ((flags & O_PATH) != 0) return -EBADF;
  const unsigned request = call[1];
  int* const value = call[2];
  switch (request) {
    case FIOCLEX:
    case FIONCLEX:
      return Kernel(SYS_fcntl, call.words[0], F_SETFD, request == FIOCLEX ? FD_CLOEXEC : 0);
    case FIONBIO:
      if (value == nullptr) return -EFAULT;
      return Volume(library.fcntl, file, F_SETFL,
                    *value != 0 ? flags | O_NONBLOCK : flags & ~O_NONBLOCK);
    case FIONREAD: {
      struct stat status = {};
      OR_FAIL(Volume(library.fstat, file, &status));
      if (!S_ISREG(status.st_mode)) return -ENOTTY;
      if (value == nullptr) return -EFAULT;
      *value = static_cast<int>(status.st_size - OR_FAIL(Volume(library.lseek, file, 0, SEEK_CUR)));
      return 0;
    }
    case FICLONE:
      return CloneFrom({int{call[2]}, 0, 0, 0}, file);
    case FICLONERANGE:
      return value == nullptr ? -EFAULT
                              : CloneFrom(*static_cast<const file_clone_range*>(call[2]), file);
    case FIDEDUPERANGE:
    case FS_IOC_FIEMAP:
      return -EOPNOTSUPP;
    default:
      return -ENOTTY;
  }
}

long ControlHostDevice(const Call& call) {
  const unsigned request = call[1];
  const file_clone_range* range = call[2];
  const bool clones_volume =
      (request == FICLONE && OnVolume(call[2])) ||
      (request == FICLONERANGE && range != nullptr && OnVolume(static_cast<int>(range->src_fd)));
  return clones_volume ? -EXDEV : kToKernel;
}

}  // namespace

void ServeDescriptorCalls() {
  ServeSlots({SYS_close}, [](const Call& call) { return Close(call[0]); });
  Serve({SYS_close_range}, CloseRange);
  Serve({SYS_dup}, [](const Call& call, int /*file*/) { return Duplicate(call); });
  Serve({SYS_dup2, SYS_dup3}, DuplicateOnto);
  Serve({SYS_fcntl}, Control);
  Serve({SYS_ioctl}, ControlDevice);
  Serve({SYS_ioctl}, ControlHostDevice);
  Serve({SYS_flock}, [](const Call& call, int file) {
    return Restarting([&] { return Volume(library.flock, file, call[1]); });
  });
}

}  // namespace mssdfs::preload
