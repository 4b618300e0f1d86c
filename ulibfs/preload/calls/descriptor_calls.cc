// Closing, duplicating, controlling and locking.
#include <linux/close_range.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <optional>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/calls/size_limit.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/settings.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {
namespace {

long Release(Slot slot) {
  return slot.kind == Slot::kFile || slot.kind == Slot::kKept ? Volume(library.close, slot.number())
                                                              : 0;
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
  if (!IsServed(SYS_close_range)) return kToKernel;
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
  if (OnVolume(call[0])) OR_FAIL(Mount());
  std::optional<SteadyDescriptors> steady;
  if (settings.has_mount()) steady.emplace();
  Slot slot{};
  if (const Slot source = SlotOf(call[0]); source.kind == Slot::kFile) {
    slot = Slot::Of(Slot::kFile, OR_FAIL(Volume(library.dup, source.number())),
                    source.flags | Slot::kDuplicated);
    ChangeFlags(call[0], source, Slot::kDuplicated);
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
  return OnVolume(from) || SlotOf(to).kind >= Slot::kKept ? Duplicate(call) : kToKernel;
}

// A lock of an open file must go wherever a descriptor does, so it is the kernel's open file's.
// But a mount keeps the locks of directories to itself, and a service's locks also refresh
// mappings.
bool LocksThroughMount(int file) {
  struct stat status = {};
  return settings.has_mount() && !IsServiceSocket() && Volume(library.fstat, file, &status) == 0 &&
         S_ISREG(status.st_mode);
}

long LockThroughMount(int fd) { return MakeReal(fd) == 0 ? kToKernel : -ENOLCK; }

long LockRange(const Call& call, int file, bool kernel_has_offset) {
  const struct flock* range = call[2];
  if (!kernel_has_offset || range == nullptr || range->l_whence != SEEK_CUR)
    return Restarting([&] { return Volume(library.fcntl, file, int{call[1]}, range); });
  struct flock absolute = *range;
  absolute.l_whence = SEEK_SET;
  absolute.l_start += OR_FAIL(Kernel(SYS_lseek, call.words[0], 0, SEEK_CUR));
  OR_FAIL(Restarting([&] { return Volume(library.fcntl, file, int{call[1]}, &absolute); }));
  struct flock* answer = call[2];
  if (int{call[1]} == F_GETLK && absolute.l_type != F_UNLCK) *answer = absolute;
  if (int{call[1]} == F_GETLK) answer->l_type = absolute.l_type;
  return 0;
}

// A process that has stepped aside may have locks in the library, which the mount would take for
// another's. So its locks on those files stay there, whichever descriptor it uses.
long ControlKept(const Call& call) {
  const int command = call[1];
  struct stat theirs = {};
  if (!HasSteppedAside() || (command != F_GETLK && command != F_SETLK && command != F_SETLKW) ||
      !IsOnMount(call[0]) || Kernel(SYS_fstat, call.words[0], &theirs) != 0) {
    return kToKernel;
  }
  for (int fd = 0; fd < SlotsEnd(); fd++) {
    const Slot slot = SlotOf(fd);
    struct stat ours = {};
    if (slot.kind != Slot::kKept || Volume(library.fstat, slot.number(), &ours) != 0 ||
        ours.st_ino != theirs.st_ino)
      continue;
    // This one may not be open for that kind of lock.
    if (const long result = LockRange(call, slot.number(), /*kernel_has_offset=*/true);
        result != -EBADF)
      return result;
  }
  return kToKernel;
}

long Control(const Call& call, int file) {
  const int command = call[1];
  const Slot slot = SlotOf(call[0]);
  const struct flock* range = call[2];
  switch (command) {
    case F_GETLK:
    case F_SETLK:
    case F_SETLKW:
      return LockRange(call, file,
                       slot.has(Slot::kReal) && range != nullptr && range->l_whence == SEEK_CUR &&
                           Volume(library.lseek, file, 0, SEEK_CUR) == -EREMOTE);
    case F_OFD_GETLK:
    case F_OFD_SETLK:
    case F_OFD_SETLKW:
      if (!LocksThroughMount(file)) return LockRange(call, file, /*kernel_has_offset=*/false);
      return range != nullptr && range->l_whence == SEEK_CUR ? ExposeOr(call[0], 0)
                                                             : LockThroughMount(call[0]);
    case F_SETFL:
      OR_FAIL(Volume(library.fcntl, file, command, call.words[2]));
      if (slot.has(Slot::kReal))
        Kernel(SYS_fcntl, call.words[0], command, call.words[2] & ~O_NOATIME);
      return 0;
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
      return Control(
          {{call[0], F_SETFL, *value != 0 ? flags | O_NONBLOCK : flags & ~O_NONBLOCK}, SYS_fcntl},
          file);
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
  ServeSlots({SYS_fcntl}, ControlKept);
  Serve({SYS_ioctl}, ControlDevice);
  Serve({SYS_ioctl}, ControlHostDevice);
  Serve({SYS_flock}, [](const Call& call, int file) {
    // With no descriptor to spare the library locks, until the next call.
    if (LocksThroughMount(file) && MakeReal(call[0]) == 0)
      return Volume(library.flock, file, LOCK_UN), kToKernel;
    return Restarting([&] { return Volume(library.flock, file, call[1]); });
  });
}

}  // namespace mssdfs::preload
