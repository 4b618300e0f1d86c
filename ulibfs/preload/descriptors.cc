#include "ulibfs/preload/descriptors.h"

#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <utility>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/text.h"

namespace mssdfs::preload {

std::atomic<Slot> mssdfs_slots[MSSDFS_DESCRIPTOR_LIMIT + 1];

namespace {

std::atomic<int> slots_end;
std::atomic<bool> volume_was_used;
std::atomic<int> model_placeholder{-1};

std::atomic<Slot>& PlaceOf(int fd) {
  return mssdfs_slots[fd == AT_FDCWD ? MSSDFS_DESCRIPTOR_LIMIT : fd];
}

Slot OwnSlot(int fd) {
  struct stat status = {};
  Kernel(SYS_fstat, fd, &status);
  return Slot::Of(Slot::kOwn, static_cast<long>(status.st_ino));
}

// An O_PATH descriptor allows no I/O, and an eventfd can be neither searched nor opened again.
long MakeModel() {
  const long event = OR_FAIL(Kernel(SYS_eventfd2, 0, EFD_CLOEXEC));
  const long model =
      Kernel(SYS_open, ShortText("/proc/self/fd/", event).c_str(), O_PATH | O_CLOEXEC);
  Kernel(SYS_close, event);
  return MakeOwn(model);
}

long LibraryCreates(const Call& call) { return MakeOwn(call.AskKernel()); }

long LibraryControls(const Call& call) {
  const int command = call[1];
  return command == F_DUPFD || command == F_DUPFD_CLOEXEC ? LibraryCreates(call) : kToKernel;
}

long LibraryCloses(const Call& call) {
  if (SlotOf(call[0]).kind == Slot::kOwn) ExchangeSlot(call[0], {});
  return kToKernel;
}

long LibraryReplaces(const Call& call) {
  const int fd = static_cast<int>(OR_FAIL(call.AskKernel()));
  MarkOwn(fd);
  return fd;
}

}  // namespace

Slot ExchangeSlot(int fd, Slot slot) {
  if (slot.on_volume()) volume_was_used.store(true, std::memory_order_relaxed);
  if (fd != AT_FDCWD && (fd < 0 || fd >= MSSDFS_DESCRIPTOR_LIMIT)) return {};
  for (int end = slots_end; end <= fd && !slots_end.compare_exchange_weak(end, fd + 1);) {
  }
  while (true) {
    Slot old = PlaceOf(fd).load(std::memory_order_relaxed);
    if (old.has(Slot::kBusy)) {
      Kernel(SYS_sched_yield);
    } else if (PlaceOf(fd).compare_exchange_weak(old, slot)) {
      return old;
    }
  }
}

bool ChangeFlags(int fd, Slot seen, uint32_t added, uint32_t removed) {
  for (Slot now = PlaceOf(fd); now.kind == seen.kind && now.value == seen.value;) {
    if (PlaceOf(fd).compare_exchange_weak(
            now, Slot::Of(now.kind, now.value, (now.flags | added) & ~removed)))
      return true;
  }
  return false;
}

int SlotsEnd() { return slots_end; }
bool VolumeWasUsed() { return volume_was_used.load(std::memory_order_relaxed); }

long NewPlaceholder(int open_flags) {
  if (int none = -1; model_placeholder == none) {
    const int made = static_cast<int>(OR_FAIL(MakeModel()));
    if (!model_placeholder.compare_exchange_strong(none, made)) CloseOwn(made);
  }
  const int command = (open_flags & O_CLOEXEC) != 0 ? F_DUPFD_CLOEXEC : F_DUPFD;
  const long fd = Kernel(SYS_fcntl, model_placeholder.load(), command, 0);
  if (fd < MSSDFS_DESCRIPTOR_LIMIT) return fd;
  Kernel(SYS_close, fd);
  return -EMFILE;
}

bool IsPlaceholder(int fd) {
  const long flags = Kernel(SYS_fcntl, fd, F_GETFL);
  return flags >= 0 && (flags & O_PATH) != 0;
}

// Not far beyond 1024, since the kernel's table reaches to the highest, and each fork copies it.
long MakeOwn(long fd) {
  OR_FAIL(fd);
  rlimit limit{};
  Kernel(SYS_getrlimit, RLIMIT_NOFILE, &limit);
  const auto top = static_cast<long>(std::min<rlim_t>(limit.rlim_cur, 1024));
  for (long room = 32; top - room > fd; room *= 2) {
    const long moved = Kernel(SYS_fcntl, fd, F_DUPFD_CLOEXEC, top - room);
    if (moved < 0) continue;
    Kernel(SYS_close, std::exchange(fd, moved));
    break;
  }
  MarkOwn(static_cast<int>(fd));
  return fd;
}

void MarkOwn(int fd) { ExchangeSlot(fd, OwnSlot(fd)); }

// liburing closes its rings unseen, and the kernel may then give the number to the program.
bool IsOwn(int fd) {
  const Slot slot = SlotOf(fd);
  if (slot.kind != Slot::kOwn) return false;
  if (OwnSlot(fd).number() == slot.number()) return true;
  ExchangeSlot(fd, {});
  return false;
}

void CloseOwn(int fd) {
  ExchangeSlot(fd, {});
  Kernel(SYS_close, fd);
}

void ServeOwnDescriptorCalls() {
  ServeLibrary({SYS_open, SYS_openat, SYS_dup, SYS_eventfd2, SYS_memfd_create, SYS_userfaultfd},
               LibraryCreates);
  ServeLibrary({SYS_fcntl}, LibraryControls);
  ServeLibrary({SYS_close}, LibraryCloses, MSSDFS_FILTER_DESCRIPTOR);
  ServeLibrary({SYS_dup2, SYS_dup3}, LibraryReplaces);
}

}  // namespace mssdfs::preload
