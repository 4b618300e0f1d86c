#include "ulibfs/preload/library.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/patch/patcher.h"
#include "ulibfs/preload/process/handover.h"
#include "ulibfs/preload/process/stops.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

pthread_mutex_t mounting = PTHREAD_MUTEX_INITIALIZER;

// Returns null, or why not. It takes the dynamic linker's lock, which a thread that is loading a
// library from the volume holds while it waits for `mounting`. So it runs without that.
const char* Load(Library& found) {
  void* const loaded = dlopen(settings.SiblingPath(kLibraryName).c_str(), RTLD_LAZY | RTLD_LOCAL);
  if (loaded == nullptr) return dlerror();
#define MSSDFS_FIND(name)                                                              \
  found.name = reinterpret_cast<decltype(found.name)>(dlsym(loaded, "ulibfs_" #name)); \
  if (found.name == nullptr) return dlerror();
  MSSDFS_LIBRARY_CALLS(MSSDFS_FIND)
#undef MSSDFS_FIND
  return nullptr;
}

// A file must have one device by either way, or programs would take it for two.
void ShowMountsDevice() {
  static constinit decltype(library.fstat) plain_fstat;
  static constinit decltype(library.fstatat) plain_fstatat;
  plain_fstat =
      std::exchange(library.fstat, [](ulibfs_volume* volume, int fd, struct stat* status) {
        const int result = plain_fstat(volume, fd, status);
        if (result == 0) status->st_dev = settings.mount_device;
        return result;
      });
  plain_fstatat = std::exchange(library.fstatat, [](ulibfs_volume* volume, int fd, const char* path,
                                                    struct stat* status, int flags) {
    const int result = plain_fstatat(volume, fd, path, status, flags);
    if (result == 0) status->st_dev = settings.mount_device;
    return result;
  });
  library.statx = [](ulibfs_volume* volume, int fd, const char* path, int flags, unsigned mask,
                     struct statx* status) {
    const int result = library.plain_statx(volume, fd, path, flags, mask, status);
    if (result != 0) return result;
    status->stx_dev_major = major(settings.mount_device);
    status->stx_dev_minor = minor(settings.mount_device);
    return 0;
  };
}

bool ShouldLeaveWait() {
  return this_thread.postponed_signals != 0 || this_thread.waits_briefly || gate_closed != 0;
}

const char* MountLocked(const Library& found) {
  if (library.mounted) return nullptr;
#define MSSDFS_TAKE(name) library.name = found.name;
  MSSDFS_LIBRARY_CALLS(MSSDFS_TAKE)
#undef MSSDFS_TAKE
  library.plain_statx = found.statx;
  if (!HasSteppedAside()) PatchRingLibrary();
  if (settings.has_mount()) ShowMountsDevice();
  // A service's client holds no lock of the volume.
  if (!IsServiceSocket()) CatchStops();
  library.volume = library.mount(settings.volume.data(), settings.options.data());
  if (library.volume == nullptr) return library.last_error();
  Ask("graft", request::Graft{ShouldLeaveWait});
  if (settings.has_mount())
    Ask("graft", request::UseMount{settings.mount_address.name, settings.groups});
  ClaimInheritance();
  library.mounted.store(true, std::memory_order_release);
  return nullptr;
}

}  // namespace

bool IsServiceSocket() {
  static constinit std::atomic<mode_t> mode;
  if (struct stat status = {}; mode == 0 && Kernel(SYS_stat, settings.volume.data(), &status) == 0)
    mode = status.st_mode;
  return S_ISSOCK(mode);
}

long MountSlowly() {
  static constinit std::atomic<bool> given_up;
  if (given_up) return kToKernel;
  const Inside inside;
  const NoCancellation no_cancellation;  // the library's constructors open files
  const int saved_errno = errno;
  Library found{};
  const char* failure = Load(found);
  if (failure == nullptr) {
    LockMounting();
    failure = MountLocked(found);
    UnlockMounting();
  }
  errno = saved_errno;
  if (failure == nullptr) return 0;
  if (settings.has_mount()) {
    if (HasUnclaimedInheritance())
      Complain("inherited files no longer share their offsets: ", failure);
    given_up = stepped_aside = true;
    ForEachVolumeSlot([](int fd, Slot /*slot*/) { ExchangeSlot(fd, {}); });
    ForgetInheritance();
    return kToKernel;
  }
  static std::atomic<bool> complained;
  if (!complained.exchange(true)) Complain(settings.prefix, " is out of reach: ", failure);
  return -EIO;
}

void LockMounting() { pthread_mutex_lock(&mounting); }
void UnlockMounting() { pthread_mutex_unlock(&mounting); }

}  // namespace mssdfs::preload
