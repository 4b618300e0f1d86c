#include "ulibfs/preload/mount/real_files.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

constexpr int kSharedStatusFlags = O_APPEND | O_NONBLOCK | O_DIRECT;

// The same for all descriptors of one open file.
long OpenFileOf(Slot slot) {
  Token token{};
  OR_FAIL(Ask("dup", request::Offer{slot.number(), &token}));
  return static_cast<long>(token[0]);
}

// Runs work() while the number cannot be closed, and marks it real if that succeeds.
template <typename Work>
long Replace(int fd, Slot slot, const Work& work) {
  if (!ChangeFlags(fd, slot, Slot::kBusy)) return 0;
  const long result = work();
  ChangeFlags(fd, slot, result >= 0 ? Slot::kReal : Slot::kNoFlags, Slot::kBusy);
  return std::min(result, 0L);
}

long CopyOnto(int fd, long real) {
  return Kernel(SYS_dup3, real, fd, Kernel(SYS_fcntl, fd, F_GETFD) > 0 ? O_CLOEXEC : 0);
}

long OpenOnto(int fd, int file, mount_link::Name name) {
  const long root = OR_FAIL(OpenOwnMount());
  const long real = OpenThroughMount(static_cast<int>(root), file, name);
  Kernel(SYS_close, root);
  OR_FAIL(real);
  if (const long flags = Volume(library.fcntl, file, F_GETFL, 0L);
      (flags & kSharedStatusFlags) != 0)
    Kernel(SYS_fcntl, real, F_SETFL, flags & kSharedStatusFlags);
  const long result = fd == AT_FDCWD ? Kernel(SYS_fchdir, real) : CopyOnto(fd, real);
  CloseOwn(static_cast<int>(real));
  return result;
}

// Duplicates must share one open file in the kernel too, so they all become real together.
long MakeRealSteadily(int fd, mount_link::Name name) {
  const Slot slot = DirectorySlotOf(fd);
  if (slot.kind != Slot::kFile || slot.has(Slot::kReal)) return 0;
  return Replace(fd, slot, [&]() -> long {
    OR_FAIL(OpenOnto(fd, slot.number(), name));
    if (!slot.has(Slot::kDuplicated)) return 0;
    const long open_file = OpenFileOf(slot);
    ForEachVolumeSlot([&](int other_fd, Slot other) {
      if (other_fd != fd && other.flags == Slot::kDuplicated && OpenFileOf(other) == open_file)
        Replace(other_fd, other, [&] { return CopyOnto(other_fd, fd); });
    });
    return 0;
  });
}

// Whoever shares the open file shares the kernel's too, since a fork makes every descriptor real.
void CedeOffset(int fd, int file) {
  // Another process that is doing this may have been killed.
  constexpr int kMostNaps = 2000;
  long offset = -EALREADY;
  for (int naps = 0; naps < kMostNaps; naps++) {
    offset = Ask("lseek", request::CedeOffset{file, 0});
    if (offset != -EALREADY) break;
    const timespec nap{0, 500'000};
    Kernel(SYS_nanosleep, &nap, nullptr);
  }
  if (offset >= 0) Kernel(SYS_lseek, fd, offset, SEEK_SET);
  if (offset != -EREMOTE) Ask("lseek", request::CedeOffset{file, 1});
}

// Without a claim the kernel's pages could be old, so then it must do without them.
void ClaimPages(int fd) {
  const long flags = Kernel(SYS_fcntl, fd, F_GETFL);
  if ((flags & O_ACCMODE) == O_WRONLY) return;
  const unsigned claim =
      (flags & O_ACCMODE) == O_RDWR ? mount_link::kClaimToWrite : mount_link::kClaimToRead;
  if (Kernel(SYS_ioctl, fd, claim, 0) == -EBUSY) Kernel(SYS_fcntl, fd, F_SETFL, flags | O_DIRECT);
}

}  // namespace

SteadyDescriptors::SteadyDescriptors() { LockMounting(); }
SteadyDescriptors::~SteadyDescriptors() { UnlockMounting(); }

bool IsOnMount(int directory, const char* path) {
  struct statx status = {};
  return Kernel(SYS_statx, directory, path, AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status) == 0 &&
         makedev(status.stx_dev_major, status.stx_dev_minor) == settings.mount_device;
}

long OpenOwnMount() { return Kernel(SYS_open, settings.prefix.data(), O_PATH | O_CLOEXEC); }

long OpenThroughMount(int root, int file, mount_link::Name name) {
  return Volume(library.private_open_through, root, file, name);
}

long MakeReal(int fd, mount_link::Name name) {
  const Slot slot = DirectorySlotOf(fd);
  if (!slot.on_volume() || slot.has(Slot::kReal)) return 0;
  if (Mount() != 0) return -EIO;
  const SteadyDescriptors steady;
  return MakeRealSteadily(fd, name);
}

long Expose(int fd) {
  if (!OnVolume(fd) || SlotOf(fd).has(Slot::kCeded) || Mount() != 0) return 0;
  OR_FAIL(MakeReal(fd));
  const Slot slot = SlotOf(fd);
  if (slot.kind != Slot::kFile) return 0;
  const Inside inside;
  ClaimPages(fd);
  CedeOffset(fd, slot.number());
  ChangeFlags(fd, slot, Slot::kCeded);
  return 0;
}

long ExposeOr(int fd, long refusal) {
  if (!settings.has_mount()) return refusal;
  OR_FAIL(Expose(fd));
  return kToKernel;
}

void MakeAllReal() {
  if (!settings.has_mount()) return;
  // Names only show in /proc, and finding thousands in one directory would take seconds.
  int names_left = 64;
  ForEachVolumeSlot([&](int fd, Slot slot) {
    if (!slot.has(Slot::kReal))
      MakeReal(fd, names_left-- > 0 ? mount_link::Name::kReal : mount_link::Name::kAny);
  });
}

}  // namespace mssdfs::preload
