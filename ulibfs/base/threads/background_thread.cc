#include "ulibfs/base/threads/background_thread.h"

#include <chrono>
#include <csignal>
#include <new>
#include <utility>

#include "ulibfs/base/cancellation.h"

namespace mssdfs {
namespace {

std::atomic<int> threads_with_work;

}  // namespace

bool BackgroundThread::AnyHasWork() { return threads_with_work != 0; }

void BackgroundThread::SetCounted(bool counted) {
  if (std::exchange(state_.counted, counted) != counted) threads_with_work += counted ? 1 : -1;
}

bool BackgroundThread::Wake() {
  if (state_.woken) return true;
  const std::lock_guard lock(state_.mutex);
  if (state_.stopping || (!state_.serving && !Start())) return false;
  SetCounted(true);
  state_.woken = true;
  state_.changed.notify_all();
  return true;
}

bool BackgroundThread::Start() {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  // A fault whose signal is blocked ends the process, and PoisonGuard would not see it.
  sigdelset(&all, SIGBUS);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  const auto serve = [](void* self) -> void* {
    static_cast<BackgroundThread*>(self)->Serve();
    return nullptr;
  };
  state_.serving = pthread_create(&state_.thread, nullptr, serve, this) == 0;
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return state_.serving;
}

void BackgroundThread::Serve() {
  std::unique_lock lock(state_.mutex);
  while (state_.changed.wait_for(lock, std::chrono::seconds(1), [this] {
    return state_.woken || state_.stopping;
  }) && !state_.stopping) {
    state_.woken = false;
    state_.working = true;
    lock.unlock();
    try {
      work_();
    } catch (const std::bad_alloc&) {
      // Whoever needs the work done does it, and gets the error.
    }
    lock.lock();
    state_.working = false;
    SetCounted(state_.woken);
    state_.changed.notify_all();
  }
  SetCounted(false);
  // Out of work. Nobody may ever come to join it.
  if (std::exchange(state_.serving, false)) pthread_detach(pthread_self());
}

void BackgroundThread::WaitUntilIdle() {
  const NoCancellation no_cancellation;
  std::unique_lock lock(state_.mutex);
  state_.waiters++;
  state_.changed.notify_all();
  state_.changed.wait(lock,
                      [this] { return !state_.working && (!state_.woken || state_.stopping); });
  state_.waiters--;
}

bool BackgroundThread::Rest(int64_t nanoseconds) {
  std::unique_lock lock(state_.mutex);
  SetCounted(false);
  const bool cut_short =
      state_.changed.wait_for(lock, std::chrono::nanoseconds(nanoseconds),
                              [this] { return state_.waiters != 0 || state_.stopping; });
  SetCounted(true);
  return !cut_short;
}

void BackgroundThread::Stop() {
  const NoCancellation no_cancellation;
  std::unique_lock lock(state_.mutex);
  state_.stopping = true;
  state_.changed.notify_all();
  const bool joinable = std::exchange(state_.serving, false);
  lock.unlock();
  if (joinable) pthread_join(state_.thread, nullptr);
}

// The old state may be locked or waited on by threads that are gone, so it cannot be destroyed.
void BackgroundThread::ForgetThread() {
  new (&state_) State;
  threads_with_work = 0;
}

}  // namespace mssdfs
