#include "ulibfs/preload/library.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sys/stat.h>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/preload/process/handover.h"
#include "ulibfs/preload/process/stops.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {
namespace {

pthread_mutex_t mounting = PTHREAD_MUTEX_INITIALIZER;

// Returns null, or why not. It takes the dynamic linker's lock, which a thread that is loading a
// library from the volume holds while it waits for `mounting`. So it runs without that.
const char* Load() {
  void* const loaded = dlopen(settings.SiblingPath(kLibraryName).c_str(), RTLD_LAZY | RTLD_LOCAL);
  if (loaded == nullptr) return dlerror();
#define MSSDFS_FIND(name)                                                                  \
  library.name = reinterpret_cast<decltype(library.name)>(dlsym(loaded, "ulibfs_" #name)); \
  if (library.name == nullptr) return dlerror();
  MSSDFS_LIBRARY_CALLS(MSSDFS_FIND)
#undef MSSDFS_FIND
  return nullptr;
}

bool IsServiceSocket() {
  struct stat status = {};
  return Kernel(SYS_stat, settings.volume.data(), &status) == 0 && S_ISSOCK(status.st_mode);
}

bool ShouldLeaveWait() {
  return this_thread.postponed_signals != 0 || this_thread.waits_briefly || gate_closed != 0;
}

const char* MountLocked() {
  if (library.mounted) return nullptr;
  // A service's client holds no lock of the volume.
  if (!IsServiceSocket()) CatchStops();
  library.volume = library.mount(settings.volume.data(), nullptr);
  if (library.volume == nullptr) return library.last_error();
  Ask("graft", request::Graft{ShouldLeaveWait});
  ClaimInheritance();
  library.mounted.store(true, std::memory_order_release);
  return nullptr;
}

}  // namespace

long MountSlowly() {
  const Inside inside;
  const NoCancellation no_cancellation;  // the library's constructors open files
  const int saved_errno = errno;
  const char* failure = Load();
  if (failure == nullptr) {
    LockMounting();
    failure = MountLocked();
    UnlockMounting();
  }
  errno = saved_errno;
  if (failure == nullptr) return 0;
  static std::atomic<bool> complained;
  if (!complained.exchange(true)) Complain(settings.prefix, " is out of reach: ", failure);
  return -EIO;
}

void LockMounting() { pthread_mutex_lock(&mounting); }
void UnlockMounting() { pthread_mutex_unlock(&mounting); }

}  // namespace mssdfs::preload
