#include "ulibfs/preload/cancellation.h"

namespace mssdfs::preload {

long WaitInKernel(long number, const Arguments& words) {
  const Cancellation cancellation = this_thread.cancellation;
  if (cancellation.flags != nullptr) {
    return libc_cancellable_syscall(cancellation.flags, number, words[0], words[1], words[2],
                                    words[3], words[4], words[5]);
  }
  if (!cancellation.asynchronous) return KernelWith(number, words);
  // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous): it is the caller's own setting.
  pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
  const long result = KernelWith(number, words);
  pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, nullptr);
  return result;
}

}  // namespace mssdfs::preload
