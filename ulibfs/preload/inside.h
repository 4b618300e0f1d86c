#ifndef ULIBFS_PRELOAD_INSIDE_H_
#define ULIBFS_PRELOAD_INSIDE_H_

#include <atomic>
#include <cstdint>
#include <utility>

namespace mssdfs::preload {

struct ThreadState {
  bool inside;
  bool interrupted;  // by a postponed signal whose handler lacks SA_RESTART
  bool inside_before_fork;
  unsigned calls_inside;
  uint64_t postponed_signals;
};

[[gnu::tls_model("initial-exec")]] inline constinit thread_local ThreadState this_thread{};

void DeliverPostponedSignals();

// Returns what to pass to LeaveInside.
inline bool EnterInside() {
  const bool was_inside = std::exchange(this_thread.inside, true);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  return was_inside;
}

inline void LeaveInside(bool was_inside) {
  std::atomic_signal_fence(std::memory_order_seq_cst);
  this_thread.inside = was_inside;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if (this_thread.postponed_signals != 0 && !was_inside) DeliverPostponedSignals();
}

// While one exists the thread is, as it were, in the kernel: its system calls are the library's
// own, and the program's signal handlers wait.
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
