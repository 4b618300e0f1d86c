// pthread_cancel unwinds a thread with no regard for what the preload holds. So a call acts on it
// only at its start, at its end, or where it waits.
//
// Until 2.40, glibc makes cancellation asynchronous for the length of a system call. From 2.41 it
// makes every cancellable call in one function, __syscall_cancel_arch, and its signal handler
// cancels a thread only if it finds the program counter there.
#ifndef ULIBFS_PRELOAD_CANCELLATION_H_
#define ULIBFS_PRELOAD_CANCELLATION_H_

#include <pthread.h>
#include <sys/single_threaded.h>

#include "ulibfs/preload/inside.h"
#include "ulibfs/preload/kernel.h"

// The C library exports these, but its headers declare only the buffer.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" void _pthread_cleanup_push(_pthread_cleanup_buffer*, void (*)(void*), void*);
extern "C" void _pthread_cleanup_pop(_pthread_cleanup_buffer*, int execute);
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace mssdfs::preload {

using CancellableSyscall = long (*)(const int* cancel_flags, long number, long, long, long, long,
                                    long, long);

// __syscall_cancel_arch, from just past our patch. Null before glibc 2.41.
inline constinit CancellableSyscall libc_cancellable_syscall = nullptr;

// Lasts for one intercepted call. `cancel_flags` is what __syscall_cancel_arch was given, if the
// call came that way.
class DeferredCancellation {
 public:
  explicit DeferredCancellation(const int* cancel_flags = nullptr) {
    if (!threaded_) return;
    int type = PTHREAD_CANCEL_DEFERRED;
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
    asynchronous_ = type == PTHREAD_CANCEL_ASYNCHRONOUS;
    outer_ = std::exchange(this_thread.cancellation, {cancel_flags, asynchronous_});
  }
  DeferredCancellation(const DeferredCancellation&) = delete;
  ~DeferredCancellation() {
    if (!threaded_) return;
    this_thread.cancellation = outer_;
    // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous): it is the caller's own setting.
    if (asynchronous_) pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
  }

 private:
  const bool threaded_ = __libc_single_threaded == 0;
  bool asynchronous_ = false;
  Cancellation outer_{};
};

// A system call that may block, and that pthread_cancel ends if it would end the intercepted call.
// No destructor of ours runs then, so the caller holds nothing, or else has an OnUnwind.
long WaitInKernel(long number, const Arguments& words);

// Runs `undo` if a cancellation or a longjmp leaves its scope.
template <typename Undo>
class OnUnwind {
 public:
  explicit OnUnwind(Undo undo) : undo_(undo) {
    _pthread_cleanup_push(
        &buffer_, [](void* function) { (*static_cast<Undo*>(function))(); }, &undo_);
  }
  OnUnwind(const OnUnwind&) = delete;
  ~OnUnwind() { _pthread_cleanup_pop(&buffer_, 0); }

 private:
  Undo undo_;
  _pthread_cleanup_buffer buffer_{};
};

// Repeats a wait that ends with EINTR, unless a handler without SA_RESTART has run. The library
// cannot see a cancellation, so its waits for a lock end now and then to let us look.
template <typename Wait>
long Restarting(const Wait& wait) {
  const bool cancellable = this_thread.cancellation.possible();
  while (true) {
    this_thread.interrupted = false;
    this_thread.waits_briefly = cancellable;
    const long result = wait();
    this_thread.waits_briefly = false;
    if (result != -EINTR || this_thread.interrupted) return result;
    if (cancellable) pthread_testcancel();
  }
}

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_CANCELLATION_H_
