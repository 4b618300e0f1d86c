// SIGTSTP, SIGTTIN and SIGTTOU, which must not stop a process that holds a lock of the volume.
//
// A handler stands in for their default action. It sends the signal again, blocked, so that SIGCONT
// can still cancel it. Once no thread is in the library it puts the default action back and
// unblocks the signal. So the stop itself is the kernel's, and so are its rules.
#ifndef ULIBFS_PRELOAD_PROCESS_STOPS_H_
#define ULIBFS_PRELOAD_PROCESS_STOPS_H_

#include "ulibfs/preload/process/signal_action.h"

namespace mssdfs::preload {

inline constexpr uint64_t kStopSignals =
    SignalBit(SIGTSTP) | SignalBit(SIGTTIN) | SignalBit(SIGTTOU);

// The caller is Inside, and the library is loaded. It lasts until exec.
void CatchStops();
bool StopsAreCaught();
// For one of the three, whose handler the kernel has just reset.
void CatchStopAgain(int signal);
// rt_sigaction for one of the three, with the handler hidden.
long ChangeStopAction(int signal, const Action* wanted, Action* old);

// Carries out the stops that came while this thread was Inside, and leaves their signals blocked.
void StopIfPostponed();

}  // namespace mssdfs::preload

#endif  // ULIBFS_PRELOAD_PROCESS_STOPS_H_
