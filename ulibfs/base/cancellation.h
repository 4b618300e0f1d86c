#ifndef ULIBFS_BASE_CANCELLATION_H_
#define ULIBFS_BASE_CANCELLATION_H_

#include <pthread.h>

namespace mssdfs {

// Postpones pthread_cancel, which would unwind the thread with a change half made. Whatever calls a
// cancellation point of the C library holds one. It costs two locked instructions, so the calls
// that usually make no system call leave it to the places that do.
class NoCancellation {
 public:
  NoCancellation() { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before_); }
  NoCancellation(const NoCancellation&) = delete;
  NoCancellation& operator=(const NoCancellation&) = delete;
  ~NoCancellation() { pthread_setcancelstate(before_, nullptr); }

 private:
  int before_ = PTHREAD_CANCEL_ENABLE;
};

// This is false under the preload, whose frames cannot be unwound.
inline bool calls_are_cancellation_points = true;

// The caller has changed nothing yet and holds no lock, since this may end the thread.
inline void ActOnCancellation() {
  if (calls_are_cancellation_points) pthread_testcancel();
}

}  // namespace mssdfs

#endif  // ULIBFS_BASE_CANCELLATION_H_
