#include "ulibfs/preload/process/stops.h"

#include <ucontext.h>

#include "ulibfs/base/clock.h"
#include "ulibfs/preload/library.h"

// A handler returns into this. Debuggers know a signal's frame by these very instructions.
extern "C" void mssdfs_return_from_signal();
asm(".pushsection .text\n"
    "nop\n"
    ".globl mssdfs_return_from_signal\n"
    ".hidden mssdfs_return_from_signal\n"
    "mssdfs_return_from_signal:\n"
    "movq $15, %rax\n"
    "syscall\n"
    ".popsection");
static_assert(SYS_rt_sigreturn == 15);

namespace mssdfs::preload {
namespace {

constexpr std::array kSignals{SIGTSTP, SIGTTIN, SIGTTOU};
constexpr unsigned long kHasRestorer = 0x04000000;

std::atomic<bool> caught;
// The default actions that the handler stands in for, with the program's flags and masks.
std::array<Action, SIGTTOU + 1> hidden_actions;

void OnStop(int signal, siginfo_t* information, void* context);

// SIGCONT is blocked so that it shows as pending, if it overtakes the handler.
constexpr Action kCatching{OnStop, SA_SIGINFO | SA_RESTART | kHasRestorer,
                           mssdfs_return_from_signal,
                           kStopSignals | SignalBit(SIGCONT) | SignalBit(kCancelSignal)};

bool IsPending(uint64_t signals) {
  uint64_t pending = 0;
  Kernel(SYS_rt_sigpending, &pending, sizeof(pending));
  return (pending & signals) != 0;
}

void CatchIfDefault(int signal) {
  Action found{};
  if (ExchangeAction(signal, nullptr, &found) != 0 || !found.is_default()) return;
  hidden_actions[signal] = found;
  // Another thread may have set an action in between.
  if (ExchangeAction(signal, &kCatching, &found) == 0 && !found.is_default())
    ExchangeAction(signal, &found, nullptr);
}

// Only a call gives the library's own threads work, so they are asked last.
bool LibraryIsBusy() { return AnyThreadIsInCall() || library.private_works_in_background(); }

void AwaitIdleLibrary(uint64_t signals) {
  // The signal may have come while this thread held a lock that another needs, such as malloc's.
  constexpr int64_t kLongestWait = 10 * kNanosecondsPerSecond;
  constexpr timespec kNap{0, 200'000};
  const int64_t start = SteadyNow();
  while (LibraryIsBusy() && IsPending(signals) && SteadyNow() - start < kLongestWait)
    Kernel(SYS_nanosleep, &kNap, nullptr);
}

// The thread is outside, and the signals are blocked. They are pending too, unless SIGCONT came.
void Stop(uint64_t signals) {
  // The program's handlers wait, since their calls could not pass the gate.
  this_thread.inside = true;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  CloseGate();
  AwaitIdleLibrary(signals);
  for (const int signal : kSignals) {
    Action found{};
    if ((signals & SignalBit(signal)) == 0 || ExchangeAction(signal, nullptr, &found) != 0 ||
        found.handler != OnStop) {
      continue;
    }
    ExchangeAction(signal, &hidden_actions[signal], nullptr);
    ChangeMask(SIG_UNBLOCK, SignalBit(signal));
    ChangeMask(SIG_BLOCK, SignalBit(signal));
    ExchangeAction(signal, &kCatching, nullptr);
  }
  OpenGate();
  std::atomic_signal_fence(std::memory_order_seq_cst);
  this_thread.inside = false;
}

void OnStop(int signal, siginfo_t* /*information*/, void* context) {
  this_thread.stops++;
  const long process = Kernel(SYS_getpid);
  const long thread = Kernel(SYS_gettid);
  if (IsPending(SignalBit(SIGCONT))) return;
  Kernel(SYS_tgkill, process, thread, signal);
  const uint64_t bit = SignalBit(signal);
  if (this_thread.inside) {
    static_cast<ucontext_t*>(context)->uc_sigmask.__val[0] |= bit;
    std::atomic_ref(this_thread.postponed_stops) |= bit;
    std::atomic_ref(this_thread.postponed_signals) |= bit;
    return;
  }
  // The return from here unblocks whatever is postponed meanwhile.
  const uint64_t postponed = this_thread.postponed_signals;
  Stop(bit);
  this_thread.postponed_signals = postponed;
}

}  // namespace

void CatchStops() {
  caught = true;
  for (const int signal : kSignals) CatchIfDefault(signal);
}

bool StopsAreCaught() { return caught.load(std::memory_order_relaxed); }

void CatchStopAgain(int signal) {
  const Inside inside;
  if (caught) CatchIfDefault(signal);
}

long ChangeStopAction(int signal, const Action* wanted, Action* old) {
  // The gate keeps this apart from Stop, which changes the action too.
  const Inside inside;
  const Action before = hidden_actions[signal];
  if (caught && wanted != nullptr && wanted->is_default()) {
    hidden_actions[signal] = *wanted;
    wanted = &kCatching;
  }
  OR_FAIL(ExchangeAction(signal, wanted, old));
  if (old != nullptr && old->handler == OnStop) *old = before;
  return 0;
}

void StopIfPostponed() {
  while (const uint64_t signals = std::atomic_ref(this_thread.postponed_stops).exchange(0))
    Stop(signals);
}

}  // namespace mssdfs::preload
