#include "ulibfs/volume/volume.h"

#include <pthread.h>

#include <csignal>
#include <mutex>
#include <vector>

#include "ulibfs/base/cancellation.h"
#include "ulibfs/volume/futex.h"

namespace mssdfs {
namespace {

// A wait with a timeout ends with EINTR whatever the handler asked for, and does not say which
// signal came. So it goes on only if every handler that could have run asked for SA_RESTART.
bool HandlersRestart() {
  for (int signal = 1; signal < NSIG; signal++) {
    const bool fault = signal == SIGSEGV || signal == SIGBUS || signal == SIGFPE ||
                       signal == SIGILL || signal == SIGABRT;
    struct sigaction action = {};
    if (fault || sigaction(signal, nullptr, &action) != 0 || action.sa_handler == SIG_IGN) continue;
    const bool may_have_run = action.sa_handler != SIG_DFL || (action.sa_flags & SA_RESETHAND) != 0;
    if (may_have_run && (action.sa_flags & SA_RESTART) == 0) return false;
  }
  return true;
}

}  // namespace

// The process's volumes, which it takes through fork() and exit().
struct WatchedVolumes {
  // Never destroyed: a program may unmount from a destructor of its own.
  static WatchedVolumes& Get() {
    static auto* const watched = new WatchedVolumes;
    return *watched;
  }

  static void PrepareFork() {
    const NoCancellation no_cancellation;
    const int fork_errno = errno;
    Get().mutex.lock();
    for (Volume* volume : Get().volumes) volume->mappings_.LockForFork();
    for (Volume* volume : Get().volumes) volume->MakeRoomForChild();
    for (Volume* volume : Get().volumes) volume->PrepareFork();
    errno = fork_errno;
  }

  template <ForkSide kSide>
  static void FinishFork() {
    const NoCancellation no_cancellation;
    const int fork_errno = errno;
    for (Volume* volume : Get().volumes) {
      if (kSide == ForkSide::kChild) volume->forked_ = true;
      if (!volume->FinishFork(kSide)) volume->mappings_.Revoke();
      volume->mappings_.UnlockAfterFork();
    }
    Get().mutex.unlock();
    errno = fork_errno;
  }

  [[gnu::constructor(101)]] static void RegisterHandlers();
  [[gnu::destructor(101)]] static void Exit();

  std::mutex mutex;  // held across fork(), and taken before any volume's locks
  std::vector<Volume*> volumes;
};

// The earliest handler prepares last. So a program's own handlers have taken their locks, from
// threads that may be calling us, before PrepareFork stops those threads.
void WatchedVolumes::RegisterHandlers() {
  MSSDFS_CHECK(pthread_atfork(PrepareFork, FinishFork<ForkSide::kParent>,
                              FinishFork<ForkSide::kChild>) == 0);
}

// A program may end with files mapped, and expects its stores to be in them.
void WatchedVolumes::Exit() {
  const NoCancellation no_cancellation;
  const std::lock_guard lock(Get().mutex);
  for (Volume* volume : Get().volumes) {
    // The preload saves the stores itself, later, and `run` unmounts.
    if (volume->interrupted_ != nullptr) continue;
    if (volume->mappings_.any()) Ignore(volume->mappings_.SyncAll());
    volume->Exit();
  }
}

void Volume::WatchProcess() {
  const std::lock_guard lock(WatchedVolumes::Get().mutex);
  WatchedVolumes::Get().volumes.push_back(this);
}

void Volume::StopWatchingProcess() {
  const std::lock_guard lock(WatchedVolumes::Get().mutex);
  std::erase(WatchedVolumes::Get().volumes, this);
}

Error Volume::Failed(Error error) {
  call_counters_.AddFailure(error.code);
  return error.code == EIO ? Explain(error) : error;
}

// A death wakes nobody, so the nap is short. Programs under the preload commonly give up a lock by
// ending, and the preload holds their signals back until the call returns.
Status Volume::SleepOnLock(const std::atomic<uint32_t>& releases, uint32_t seen) const {
  const auto interrupted = interrupted_.load();
  const int woken = SleepOn(releases, seen, interrupted != nullptr ? 20'000'000 : 100'000'000);
  const bool ends = interrupted != nullptr ? interrupted() : woken == EINTR && !HandlersRestart();
  return ends ? Error{EINTR} : Status();
}

}  // namespace mssdfs
