// Keeps the program's signal handlers from running inside the library, where they could neither use
// the volume nor jump away. Blocking signals around each call would cost two system calls, so each
// handler is wrapped instead, and a signal that comes at a bad moment is sent again.
#include <ucontext.h>

#include <csignal>

#include "ulibfs/preload/call.h"
#include "ulibfs/preload/inside.h"
#include "ulibfs/preload/patch/patcher.h"
#include "ulibfs/preload/pointers/faults.h"
#include "ulibfs/preload/process/stops.h"

namespace mssdfs::preload {
namespace {

// As the program gave them, for each signal that it has ever caught.
std::array<Action, NSIG> actions;

bool IsStop(int signal) { return (SignalBit(signal) & kStopSignals) != 0; }

bool CannotWait(int signal) {
  return signal == SIGBUS || signal == SIGFPE || signal == SIGILL || signal == SIGTRAP ||
         signal == SIGSYS || signal == SIGABRT || signal == kSetIdSignal;
}

void OnSignal(int signal, siginfo_t* information, void* context);

Action Wrapped(Action action) {
  action.handler = OnSignal;
  action.flags |= SA_SIGINFO;
  return action;
}

// The C library's handler unwinds the thread from where it is, if cancellation is asynchronous.
void OnCancel(SignalHandler handler, siginfo_t* information, void* context) {
  if (this_thread.inside) pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, nullptr);
  greg_t& counter = static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_RIP];
  const greg_t interrupted_at = std::exchange(counter, OriginOf(counter));
  handler(kCancelSignal, information, context);
  counter = interrupted_at;
}

void OnSignal(int signal, siginfo_t* information, void* context) {
  const Action action = actions[signal];
  if ((action.flags & SA_RESTART) == 0) this_thread.interrupted = true;
  if (signal == kCancelSignal) return OnCancel(action.handler, information, context);
  const bool reset = (action.flags & SA_RESETHAND) != 0;
  if (!this_thread.inside) {
    this_thread.handled_signals++;
    if (reset && IsStop(signal)) CatchStopAgain(signal);
    return action.handler(signal, information, context);
  }

  const uint64_t bit = SignalBit(signal);
  ChangeMask(SIG_BLOCK, bit);
  static_cast<ucontext_t*>(context)->uc_sigmask.__val[0] |= bit;
  std::atomic_ref(this_thread.postponed_signals) |= bit;
  if (reset) {
    const Action again = Wrapped(action);
    ExchangeAction(signal, &again, nullptr);
  }
  Kernel(SYS_rt_tgsigqueueinfo, Kernel(SYS_getpid), Kernel(SYS_gettid), signal, information);
}

long ChangeAction(const Call& call) {
  const int signal = call[0];
  const Action* wanted = call[1];
  Action* old = call[2];
  if (size_t{call[3]} != sizeof(Action::mask)) return -EINVAL;
  if (signal == SIGSEGV) return ChangeFaultAction(wanted, old);
  if (signal < 1 || signal >= NSIG || CannotWait(signal)) return kToKernel;
  const Action before = actions[signal];
  Action wrapped{};
  if (wanted != nullptr && !wanted->is_default() && Word(wanted->handler) != Word(SIG_IGN) &&
      wanted->handler != OnSignal) {
    actions[signal] = *wanted;
    wrapped = Wrapped(*wanted);
    wanted = &wrapped;
  }
  OR_FAIL((IsStop(signal) ? ChangeStopAction : ExchangeAction)(signal, wanted, old));
  if (old != nullptr && old->handler == OnSignal) {
    old->handler = before.handler;
    if ((before.flags & SA_SIGINFO) == 0) old->flags &= ~SA_SIGINFO;
  }
  return 0;
}

}  // namespace

void DeliverPostponedSignals() {
  // A handler may never return, so stops come first.
  StopIfPostponed();
  ChangeMask(SIG_UNBLOCK, std::atomic_ref(this_thread.postponed_signals).exchange(0));
}

void ServeSignalCalls() { Serve({SYS_rt_sigaction}, ChangeAction); }

}  // namespace mssdfs::preload
