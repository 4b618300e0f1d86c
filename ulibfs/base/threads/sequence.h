#ifndef ULIBFS_BASE_THREADS_SEQUENCE_H_
#define ULIBFS_BASE_THREADS_SEQUENCE_H_

#include <atomic>
#include <cstdint>

#ifndef __x86_64__
#error "sequence counters and the persistence layer rely on x86-64's memory order"
#endif

namespace mssdfs {

// Lets readers run with no lock and no shared store: they repeat if a change overlapped them.
// A writer holds the lock of the data. The count is odd during a change, or after a death in one.
class Sequence {
 public:
  uint64_t BeginRead() const { return count_.load(std::memory_order_acquire); }
  static bool Changing(uint64_t begun) { return begun % 2 != 0; }
  bool Unchanged(uint64_t begun) const {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    return count_.load(std::memory_order_acquire) == begun;
  }

  void BeginChange() { Set(count_.load(std::memory_order_relaxed) | 1); }
  void EndChange() { Set((count_.load(std::memory_order_relaxed) | 1) + 1); }

 private:
  void Set(uint64_t count) {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    count_.store(count, std::memory_order_release);
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }

  std::atomic<uint64_t> count_;
};

}  // namespace mssdfs

#endif  // ULIBFS_BASE_THREADS_SEQUENCE_H_
