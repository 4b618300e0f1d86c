// Lets one thread keep the others out of the library, and learn when they have all left it. A call
// pays for this with two stores to a line of its own thread's, and one load.
#ifndef ULIBFS_PRELOAD_GATE_H_
#define ULIBFS_PRELOAD_GATE_H_

#include <atomic>
#include <cstdint>

namespace mssdfs::preload {

// What one thread shows the others. It outlives the thread, and then goes to another.
struct alignas(64) Presence {
  std::atomic<bool> in_call;
  std::atomic<int> thread;
};

[[gnu::tls_model("initial-exec")]] inline constinit thread_local Presence* own_presence = nullptr;
alignas(64) inline constinit std::atomic<uint32_t> gate_closed{0};

void TakePresence();
void WaitAtGate();

// A thread's outermost call on the library lies between these two.
inline void PassGate() {
  if (own_presence == nullptr) [[unlikely]] {
    TakePresence();
  }
  own_presence->in_call.store(true, std::memory_order_relaxed);
  // CloseGate has the kernel put a fence here.
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if (gate_closed.load(std::memory_order_acquire) != 0) [[unlikely]] {
    WaitAtGate();
  }
}
inline void ReturnThroughGate() { own_presence->in_call.store(false, std::memory_order_release); }

// The caller is in no call. It waits for whoever has closed the gate already.
void CloseGate();
// Once this has been false at a closed gate, no thread gets any further into a call.
bool AnyThreadIsInCall();
void OpenGate();

// For a child of fork, whose only thread is in a call.
void ResetGateInChild();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_GATE_H_
