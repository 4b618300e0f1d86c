// Signals as the kernel takes them.
#ifndef ULIBFS_PRELOAD_PROCESS_SIGNAL_ACTION_H_
#define ULIBFS_PRELOAD_PROCESS_SIGNAL_ACTION_H_

#include <csignal>
#include <cstdint>

#include "ulibfs/preload/kernel.h"

namespace mssdfs::preload {

using SignalHandler = void (*)(int, siginfo_t*, void*);

// What rt_sigaction takes.
struct Action {
  bool is_default() const { return Word(handler) == Word(SIG_DFL); }

  SignalHandler handler;
  unsigned long flags;
  void (*restorer)();
  uint64_t mask;
};

// The C library's own signals. Their senders, and other threads too, wait until they are handled.
inline constexpr int kCancelSignal = 32;
inline constexpr int kSetIdSignal = 33;  // its handler repeats a call such as setgid in each thread

constexpr uint64_t SignalBit(int signal) { return uint64_t{1} << (signal - 1); }

// `how` is SIG_BLOCK or SIG_UNBLOCK.
inline void ChangeMask(int how, uint64_t signals) {
  Kernel(SYS_rt_sigprocmask, how, &signals, nullptr, sizeof(signals));
}

inline long ExchangeAction(int signal, const Action* wanted, Action* old) {
  return Kernel(SYS_rt_sigaction, signal, wanted, old, sizeof(Action::mask));
}

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_SIGNAL_ACTION_H_
