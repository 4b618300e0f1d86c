#include "ulibfs/preload/mount/aside.h"

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/process/handover.h"
#include "ulibfs/preload/process/quiet_child.h"

namespace mssdfs::preload {

void LeaveToKernel(int fd) {
  if (fd == AT_FDCWD) {
    // Another thread may still be using the library's descriptor, so that stays open.
    if (MakeReal(fd) == 0) ExchangeSlot(fd, {});
    return;
  }
  if (Expose(fd) != 0) return;
  const SteadyDescriptors steady;
  if (const Slot slot = SlotOf(fd); slot.on_volume())
    ExchangeSlot(fd, slot.kind == Slot::kFile ? Slot::Of(Slot::kKept, slot.value) : Slot{});
}

void StepAside() {
  if (HasSteppedAside()) return;
  // Twice, so that another thread which finds the flag set finds the work done too.
  const auto leave_all = [] {
    ForEachVolumeSlot([](int fd, Slot /*slot*/) { LeaveToKernel(fd); });
  };
  leave_all();
  stepped_aside = true;
  leave_all();
}

bool Withdraw() {
  if (library.mounted) return false;
  stepped_aside = true;
  // In a child, so that this process need not load the library.
  const auto expose_all = [] {
    ForEachVolumeSlot([](int fd, Slot /*slot*/) { Expose(fd); });
    return true;
  };
  bool any = false;
  ForEachVolumeSlot([&](int fd, Slot /*slot*/) { any |= fd != AT_FDCWD; });
  if (any) InQuietChild(expose_all);
  ForEachVolumeSlot([](int fd, Slot /*slot*/) { ExchangeSlot(fd, {}); });
  ForgetInheritance();
  StopServing();
  return true;
}

}  // namespace mssdfs::preload
