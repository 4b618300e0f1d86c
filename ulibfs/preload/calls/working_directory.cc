// The working directory, while it is on the volume.
#include "ulibfs/preload/library.h"
#include "ulibfs/preload/mount/ahead.h"
#include "ulibfs/preload/mount/real_files.h"
#include "ulibfs/preload/process/handover.h"
#include "ulibfs/preload/route.h"

namespace mssdfs::preload {
namespace {

// Where the kernel's working directory waits meanwhile: nothing can be made or written there. It
// stays there unless it is made real.
constexpr char kParking[] = "/proc/self/task";

// Looking up "." checks that it is a directory, and may be searched.
long ReplaceDirectory(int directory) {
  const long opened = OR_FAIL(Volume(library.openat, directory, ".", O_PATH, 0));
  const SteadyDescriptors steady;
  // Other threads may be using the old one's number, so it stays.
  if (const Slot old = DirectorySlotOf(AT_FDCWD); old.on_volume()) {
    const TemporaryFile file(opened);
    if (old.has(Slot::kReal)) Kernel(SYS_chdir, kParking);
    ChangeFlags(AT_FDCWD, old, 0, Slot::kReal);
    return std::min(Volume(library.dup2, file.get(), old.number()), 0L);
  }
  const long parked = Kernel(SYS_chdir, kParking);
  if (parked != 0) {
    Volume(library.close, static_cast<int>(opened));
    return parked;
  }
  ExchangeSlot(AT_FDCWD, Slot::Of(Slot::kFile, opened));
  return 0;
}

long EnterDirectory(int directory) {
  OR_FAIL(ReplaceDirectory(directory));
  NotePlaceholder(AT_FDCWD);
  return 0;
}

long EnterHostDirectory(long number, long argument) {
  if (!DirectorySlotOf(AT_FDCWD).on_volume()) return Kernel(number, argument);
  if (HasUnclaimedInheritance()) Mount();
  const SteadyDescriptors steady;
  OR_FAIL(Kernel(number, argument));
  const Slot old = ExchangeSlot(AT_FDCWD, {});
  if (old.kind == Slot::kFile) Volume(library.close, old.number());
  return 0;
}

long ChangeDirectory(const Call& call) {
  Route route(AT_FDCWD, call[0], Follow::kYes);
  if (!route.on_volume() && (settings.prefix_on_host || settings.has_mount())) route.Trace();
  return route.Take(
      [](const Route& to) -> long {
        const TemporaryFile directory(OpenFile(to, O_PATH));
        return directory.get() < 0 ? directory.get() : EnterDirectory(directory.get());
      },
      [](const Route& to) { return EnterHostDirectory(SYS_chdir, Word(to.path())); });
}

long TellDirectory(const Call& call) {
  if (!DirectorySlotOf(AT_FDCWD).on_volume()) return kToKernel;
  PathText path;
  OR_FAIL(PathOfFile(static_cast<int>(OR_FAIL(FileOf(AT_FDCWD))), path));
  char* const buffer = call[0];
  if (path.size() >= size_t{call[1]}) return -ERANGE;
  if (buffer == nullptr) return -EFAULT;
  return std::copy_n(path.c_str(), path.size() + 1, buffer) - buffer;
}

}  // namespace

void ServeWorkingDirectoryCalls() {
  Serve({SYS_chdir}, ChangeDirectory);
  Serve({SYS_fchdir}, [](const Call& /*call*/, int file) { return EnterDirectory(file); });
  Serve({SYS_fchdir}, [](const Call& call) { return EnterHostDirectory(SYS_fchdir, call[0]); });
  Serve({SYS_getcwd}, TellDirectory);
}

}  // namespace mssdfs::preload
