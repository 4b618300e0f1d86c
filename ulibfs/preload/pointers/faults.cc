#include "ulibfs/preload/pointers/faults.h"

#include <ucontext.h>

#include "ulibfs/preload/pointers/probe.h"

extern "C" void mssdfs_probe_failed();
extern "C" void mssdfs_return_from_signal();

namespace mssdfs::preload {
namespace {

// What the program takes the action to be.
Action fault_action;

void OnFault(int signal, siginfo_t* information, void* context);

// The kernel still applies the program's mask, and its choice of stack.
Action StandInFor(Action action) {
  constexpr unsigned long kOwnRestorer = 0x04000000;
  if (Word(action.handler) == Word(SIG_IGN)) return action;
  if (action.is_default()) action = {nullptr, kOwnRestorer, mssdfs_return_from_signal, 0};
  action.handler = OnFault;
  action.flags = (action.flags | SA_SIGINFO) & ~static_cast<unsigned long>(SA_RESETHAND);
  return action;
}

// The signal comes again when the handler returns, so a core shows the program where it was.
void EndByFault(siginfo_t* information) {
  const Action by_default{};
  ChangeMask(SIG_BLOCK, SignalBit(SIGSEGV));
  ExchangeAction(SIGSEGV, &by_default, nullptr);
  Kernel(SYS_rt_tgsigqueueinfo, Kernel(SYS_getpid), Kernel(SYS_gettid), SIGSEGV, information);
}

void OnFault(int signal, siginfo_t* information, void* context) {
  greg_t& counter = static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_RIP];
  if (counter >= Word(mssdfs_can_read) && counter < Word(mssdfs_probe_failed) &&
      information->si_code > 0) {
    counter = Word(mssdfs_probe_failed);
    return;
  }
  Action action = fault_action;
  if (action.is_default()) return EndByFault(information);
  const SignalHandler handler = action.handler;
  if (Word(handler) == Word(SIG_IGN)) return;  // another thread has just asked for that
  if ((action.flags & SA_RESETHAND) != 0) {
    action.handler = nullptr;
    ChangeFaultAction(&action, nullptr);
  }
  handler(signal, information, context);
}

}  // namespace

void CatchFaults() {
  const Action for_default = StandInFor({});
  ExchangeAction(SIGSEGV, &for_default, &fault_action);
  if (!fault_action.is_default()) ChangeFaultAction(&fault_action, nullptr);
}

long ChangeFaultAction(const Action* wanted, Action* old) {
  const Action before = fault_action;
  Action stand_in{};
  if (wanted != nullptr) {
    stand_in = StandInFor(*wanted);
    // A caller that has gone past the C library may hand our own handler back.
    if (wanted->handler != OnFault) fault_action = *wanted;
    fault_action.mask &= ~(SignalBit(SIGKILL) | SignalBit(SIGSTOP));
  }
  OR_FAIL(ExchangeAction(SIGSEGV, wanted != nullptr ? &stand_in : nullptr, old));
  if (old != nullptr && old->handler == OnFault) *old = before;
  return 0;
}

}  // namespace mssdfs::preload
