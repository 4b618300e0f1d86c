// Sleeping on a word that processes share.
#ifndef ULIBFS_VOLUME_FUTEX_H_
#define ULIBFS_VOLUME_FUTEX_H_

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <climits>

#include "ulibfs/base/clock.h"

namespace mssdfs {

// Returns 0, or else ETIMEDOUT, EINTR, or EAGAIN if the word is not `seen`.
inline int SleepOn(const std::atomic<uint32_t>& word, uint32_t seen, int64_t nanoseconds) {
  const timespec timeout = ToTimespec(nanoseconds);
  return syscall(SYS_futex, &word, FUTEX_WAIT, seen, &timeout) == 0 ? 0 : errno;
}

inline void WakeAll(const std::atomic<uint32_t>& word) {
  syscall(SYS_futex, &word, FUTEX_WAKE, INT_MAX);
}

}  // namespace mssdfs

#endif  // ULIBFS_VOLUME_FUTEX_H_
