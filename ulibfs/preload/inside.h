#ifndef ULIBFS_PRELOAD_INSIDE_H_
#define ULIBFS_PRELOAD_INSIDE_H_

#include <atomic>
#include <cstdint>
#include <utility>

#include "ulibfs/preload/gate.h"

namespace mssdfs::preload {

// How pthread_cancel may end the call that is being served. See cancellation.h.
struct Cancellation {
  bool possible() const { return flags != nullptr || asynchronous; }

  const int* flags;
  bool asynchronous;
};

struct ThreadState {
  bool inside;
  bool interrupted;    // by a signal whose handler lacks SA_RESTART
  bool waits_briefly;  // the library gives up a wait for a lock whenever it wakes
  bool inside_before_fork;
  unsigned calls_inside;
  unsigned handled_signals;  // by the program's handlers
  unsigned stops;            // that this thread has caught
  uint64_t postponed_signals;
  uint64_t postponed_stops;  // those of them that stop the process
  Cancellation cancellation;
};

[[gnu::tls_model("initial-exec")]] inline constinit thread_local ThreadState this_thread{};

void DeliverPostponedSignals();

// Returns what to pass to LeaveInside.
inline bool EnterInside() {
  const bool was_inside = std::exchange(this_thread.inside, true);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if (!was_inside) PassGate();
  return was_inside;
}

inline void LeaveInside(bool was_inside) {
  if (!was_inside) ReturnThroughGate();
  std::atomic_signal_fence(std::memory_order_seq_cst);
  this_thread.inside = was_inside;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if (this_thread.postponed_signals != 0 && !was_inside) DeliverPostponedSignals();
}

// While one exists the thread is, as it were, in the kernel: its system calls are the library's
// own, and the program's signal handlers wait, as does a stop by the terminal.
class Inside {
 public:
  Inside() : was_inside_(EnterInside()) {}
  Inside(const Inside&) = delete;
  ~Inside() { LeaveInside(was_inside_); }

 private:
  const bool was_inside_;
};

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_INSIDE_H_
