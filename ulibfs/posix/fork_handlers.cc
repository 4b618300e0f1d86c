#include "ulibfs/posix/fork_handlers.h"

#include <pthread.h>

#include <mutex>
#include <vector>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/posix/mount.h"

namespace mssdfs {
namespace {

struct Watched {
  std::mutex mutex;  // held across fork(), and taken before any volume's locks
  std::vector<Mount*> mounts;
};

// Never destroyed: a program may unmount from a destructor of its own.
Watched& TheWatched() {
  static auto* const watched = new Watched;
  return *watched;
}

void Prepare() {
  const NoCancellation no_cancellation;
  TheWatched().mutex.lock();
  for (Mount* mount : TheWatched().mounts) mount->MakeRoomForChild();
  for (Mount* mount : TheWatched().mounts) mount->PrepareFork();
}

template <bool kInChild>
void Finish() {
  const NoCancellation no_cancellation;
  const int fork_errno = errno;
  for (Mount* mount : TheWatched().mounts) mount->FinishFork(kInChild);
  TheWatched().mutex.unlock();
  errno = fork_errno;
}

// A program may end with files mapped, and expects its stores to be in them. And one that never
// unmounts has not crashed, so its volume's images can be copied.
[[gnu::destructor(101)]] void FinishMounts() {
  const NoCancellation no_cancellation;
  const std::lock_guard lock(TheWatched().mutex);
  for (Mount* mount : TheWatched().mounts) {
    // The preload saves the stores itself, later, and `run` unmounts.
    if (mount->storage.grafted) continue;
    if (mount->mappings.Overlaps({0, UINT64_MAX})) Ignore(mount->mappings.SyncAll());
    mount->stamps.MarkUnmountedIfLast();
  }
}

// The earliest handler prepares last. So a program's own handlers have taken their locks, from
// threads that may be calling us, before Prepare stops those threads.
[[gnu::constructor(101)]] void RegisterHandlers() {
  MSSDFS_CHECK(pthread_atfork(Prepare, Finish<false>, Finish<true>) == 0);
}

}  // namespace

void WatchForks(Mount* mount) {
  const std::lock_guard lock(TheWatched().mutex);
  TheWatched().mounts.push_back(mount);
}

void StopWatchingForks(Mount* mount) {
  const std::lock_guard lock(TheWatched().mutex);
  std::erase(TheWatched().mounts, mount);
}

}  // namespace mssdfs
